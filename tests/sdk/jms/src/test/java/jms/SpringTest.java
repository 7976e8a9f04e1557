package jms;

import static java.util.concurrent.TimeUnit.MILLISECONDS;
import static org.junit.jupiter.api.Assertions.assertEquals;

import com.azure.spring.cloud.autoconfigure.implementation.context.AzureGlobalPropertiesAutoConfiguration;
import com.azure.spring.cloud.autoconfigure.implementation.jms.ServiceBusJmsAutoConfiguration;
import jakarta.jms.Message;
import jakarta.jms.Queue;
import jakarta.jms.Topic;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.boot.autoconfigure.ImportAutoConfiguration;
import org.springframework.boot.autoconfigure.jms.JmsAutoConfiguration;
import org.springframework.boot.builder.SpringApplicationBuilder;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.jms.annotation.JmsListener;
import org.springframework.jms.core.JmsTemplate;

/** An application of Spring Cloud Azure's JMS starter, in each of its tiers. */
class SpringTest extends Rig {
  /** Leaves out the configuration of token credentials, so that none can be looked for. */
  @ImportAutoConfiguration({
    AzureGlobalPropertiesAutoConfiguration.class,
    ServiceBusJmsAutoConfiguration.class,
    JmsAutoConfiguration.class
  })
  static class Application {
    final BlockingQueue<String> events = new LinkedBlockingQueue<>();
    final BlockingQueue<String> chosen = new LinkedBlockingQueue<>();

    @JmsListener(destination = "${requests}")
    String answer(String request) {
      if (request.equals("poison")) {
        throw new IllegalArgumentException(request);
      }
      return "re: " + request;
    }

    @JmsListener(
        destination = "${events}",
        containerFactory = "topicJmsListenerContainerFactory",
        subscription = "existing")
    void onEvent(String event) {
      events.add(event);
    }

    @JmsListener(
        destination = "${events}",
        containerFactory = "topicJmsListenerContainerFactory",
        subscription = "chosen",
        selector = "text = 'b'")
    void onChosen(String event) {
      chosen.add(event);
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"standard", "premium"})
  void listenersAndTemplateWork(String tier) throws Exception {
    Queue requests = queue("LockDuration=PT5M", "MaxDeliveryCount=2");
    Topic events = topic();
    nixie("subscription", "create", events.getTopicName(), "existing");
    ConfigurableApplicationContext context =
        closeLater(
            new SpringApplicationBuilder(Application.class)
                .properties(
                    "spring.main.banner-mode=off",
                    "spring.jms.servicebus.connection-string=" + CONNECTION_STRING,
                    "spring.jms.servicebus.pricing-tier=" + tier,
                    "spring.jms.servicebus.topic-client-id=shop",
                    "spring.jms.template.receive-timeout=" + PATIENCE_MS,
                    "requests=" + requests.getQueueName(),
                    "events=" + events.getTopicName())
                .run());
    Application application = context.getBean(Application.class);
    JmsTemplate template = context.getBean(JmsTemplate.class);

    eventually(() -> stats(events.getTopicName()).size() == 2);
    send(session(), events, "a", "b");
    assertEquals("a", application.events.poll(PATIENCE_MS, MILLISECONDS));
    assertEquals("b", application.events.poll(PATIENCE_MS, MILLISECONDS));
    assertEquals("b", application.chosen.poll(PATIENCE_MS, MILLISECONDS));

    template.convertAndSend(requests, "poison");
    eventually(() -> count(requests, "dead_letter") == 1);
    Message reply = template.sendAndReceive(requests, session -> session.createTextMessage("hi"));
    assertEquals("re: hi", reply.getBody(String.class));

    Queue plain = queue("LockDuration=PT5M");
    send(session(), plain, numbers(3));
    for (String text : numbers(3)) {
      assertEquals(text, template.receiveAndConvert(plain));
    }
  }
}
