package jms;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.azure.servicebus.jms.ServiceBusJmsConnectionFactory;
import com.azure.servicebus.jms.ServiceBusJmsConnectionFactorySettings;
import jakarta.jms.ConnectionFactory;
import jakarta.jms.InvalidDestinationException;
import jakarta.jms.JMSContext;
import jakarta.jms.MessageConsumer;
import jakarta.jms.Queue;
import jakarta.jms.Session;
import jakarta.jms.Topic;
import java.util.List;
import org.junit.jupiter.api.Test;

/** azure-servicebus-jms, with the connection string that the broker printed. */
class AzureTest extends Rig {
  final ServiceBusJmsConnectionFactorySettings settings =
      new ServiceBusJmsConnectionFactorySettings();

  ConnectionFactory azure() {
    return new ServiceBusJmsConnectionFactory(CONNECTION_STRING, settings);
  }

  @Test
  void missingEntitiesAreMadeForItAlone() throws Exception {
    settings.setQueueAutoDeleteOnIdleDurationInSeconds(600);
    settings.setTopicAutoDeleteOnIdleDurationInSeconds(1200);
    settings.setSubscriberAutoDeleteOnIdleDurationInSeconds(1800);
    Session session = connect(azure(), "shop").createSession();
    Queue queue = session.createQueue(newName());
    Topic topic = session.createTopic(newName());
    assertThrows(InvalidDestinationException.class, () -> send(session(), queue, "plain"));

    send(session, queue, "a", "b");
    assertEquals(List.of("b"), browse(session, queue, "text = 'b'"));
    expect(session.createConsumer(queue), "a", "b");
    MessageConsumer durable = session.createDurableConsumer(topic, "audit", "text = 'd'", false);
    MessageConsumer plain = session.createConsumer(topic);
    send(session, topic, "c", "d");
    expect(durable, "d");
    expect(plain, "c", "d");

    assertTrue(nixie("queue", "show", queue.getQueueName(), "--json").contains("PT10M"));
    assertTrue(nixie("topic", "show", topic.getTopicName(), "--json").contains("PT20M"));
    assertTrue(nixie("subscription", "list", topic.getTopicName(), "--json").contains("PT30M"));
    durable.close();
    session.unsubscribe("audit");
  }

  @Test
  void contextDelaysIntoATemporaryQueue() {
    try (JMSContext context = azure().createContext()) {
      Queue queue = context.createTemporaryQueue();
      context.createProducer().setDeliveryDelay(100).send(queue, "hello");
      assertEquals("hello", context.createConsumer(queue).receiveBody(String.class, PATIENCE_MS));
    }
  }

  @Test
  void subscribersCarryOnThroughACrash() throws Exception {
    Session session = connect(azure(), null).createSession();
    Topic topic = topic();
    MessageConsumer durable = session.createSharedDurableConsumer(topic, newName());
    MessageConsumer plain = session.createConsumer(topic);
    send(session, topic, "before");
    restartBroker();
    send(session, topic, "after");
    expect(durable, "before", "after");
    expect(plain, "after");
  }

  @Test
  void emulatorFlagIsNamedAsTheCause() {
    ConnectionFactory factory =
        new ServiceBusJmsConnectionFactory(
            CONNECTION_STRING + ";UseDevelopmentEmulator=true", settings);
    assertRefused("for part of the key", () -> connect(factory, null));
  }
}
