package conformance;

import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;

import com.azure.messaging.servicebus.ServiceBusMessage;
import com.azure.messaging.servicebus.ServiceBusReceivedMessage;
import java.time.Duration;
import java.util.Date;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;

class ExchangeTest extends Rig {
  private static final byte[] BODY = {0, 1, -2, -1};
  private static final Map<String, Object> PROPERTIES =
      Map.of(
          "text", "é", "count", 7L, "ratio", 0.5, "flag", true, "moment", new Date(1700000000123L));

  @Test
  void exchangeSend() {
    var message =
        new ServiceBusMessage(BODY)
            .setMessageId("java")
            .setSubject("sujet é")
            .setTimeToLive(Duration.ofHours(1));
    message.getApplicationProperties().putAll(PROPERTIES);
    closeLater(builder.sender().topicName("exchange").buildClient()).sendMessage(message);
  }

  @Test
  void exchangeRead() {
    var messages =
        take(closeLater(manual().topicName("exchange").subscriptionName("java").buildClient()), 4);
    assertEquals(
        List.of("go", "java", "javascript", "python"),
        messages.stream().map(ServiceBusReceivedMessage::getMessageId).sorted().toList());
    for (var message : messages) {
      assertArrayEquals(BODY, message.getBody().toBytes());
      assertEquals("sujet é", message.getSubject());
      assertEquals(Duration.ofHours(1), message.getTimeToLive());
      // Each SDK picks its own width for a small number.
      var properties = message.getApplicationProperties();
      properties.compute("count", (name, count) -> ((Number) count).longValue());
      assertEquals(PROPERTIES, properties);
    }
  }
}
