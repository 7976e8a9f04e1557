package conformance;

import com.azure.core.amqp.AmqpRetryMode;
import com.azure.core.amqp.AmqpRetryOptions;
import com.azure.messaging.servicebus.ServiceBusMessage;
import java.io.FileOutputStream;
import java.io.PrintStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledIfEnvironmentVariable;

/** This SDK's sender for tests/sdk/test_failover.py. */
@EnabledIfEnvironmentVariable(named = "NIXIE_SENDS", matches = ".+")
class FailoverTest extends Rig {
  @Test
  void sendsUntilTold() throws Exception {
    var path = Path.of(System.getenv("NIXIE_SENDS"));
    var retries =
        new AmqpRetryOptions()
            .setMode(AmqpRetryMode.FIXED)
            .setDelay(Duration.ofMillis(200))
            .setMaxRetries(20)
            .setTryTimeout(Duration.ofSeconds(5));
    var sender = closeLater(builder.retryOptions(retries).sender().queueName("q").buildClient());
    try (var sends = new PrintStream(new FileOutputStream(path.toFile(), true), true)) {
      for (int number = 0; Files.exists(path); number++) {
        long began = System.currentTimeMillis();
        sender.sendMessage(new ServiceBusMessage("" + number).setMessageId("" + number));
        sends.println(began + " " + System.currentTimeMillis());
      }
    }
  }
}
