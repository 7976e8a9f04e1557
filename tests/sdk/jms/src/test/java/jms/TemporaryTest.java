package jms;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import jakarta.jms.Connection;
import jakarta.jms.InvalidDestinationException;
import jakarta.jms.MessageConsumer;
import jakarta.jms.Queue;
import jakarta.jms.Session;
import jakarta.jms.TemporaryQueue;
import jakarta.jms.TemporaryTopic;
import org.junit.jupiter.api.Test;

/** Temporary queues and topics, with Qpid JMS. */
class TemporaryTest extends Rig {
  @Test
  void anyoneSendsAndOnlyItsMakerReceives() throws Exception {
    Session maker = session();
    Session other = session();
    TemporaryQueue temporary = maker.createTemporaryQueue();
    Queue byName = other.createQueue(temporary.getQueueName());
    send(other, byName, "answer");
    assertRefused("Only the connection that made", () -> other.createConsumer(byName));
    try (MessageConsumer consumer = maker.createConsumer(temporary)) {
      expect(consumer, "answer");
    }
    temporary.delete();
    eventually(() -> !nixie("queue", "list").contains(byName.getQueueName()));
    assertThrows(InvalidDestinationException.class, () -> send(other, byName, "late"));
  }

  @Test
  void topicServesEachSubscriberAndEndsWithItsConnection() throws Exception {
    Connection connection = connect(qpid(), null);
    Session session = connection.createSession();
    TemporaryTopic topic = session.createTemporaryTopic();
    MessageConsumer all = session.createConsumer(topic);
    MessageConsumer some = session.createConsumer(topic, "text = 'b'");
    send(session(), topic, "a", "b");
    expect(all, "a", "b");
    expect(some, "b");
    assertEquals(2, stats(topic.getTopicName()).size());
    assertTrue(nixie("topic", "list").contains(topic.getTopicName()));
    connection.close();
    eventually(() -> !nixie("topic", "list").contains(topic.getTopicName()));
  }
}
