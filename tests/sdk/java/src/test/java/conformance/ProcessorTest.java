package conformance;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNotNull;

import com.azure.messaging.servicebus.ServiceBusMessage;
import com.azure.messaging.servicebus.ServiceBusReceivedMessageContext;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.LockSupport;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class ProcessorTest extends Rig {
  private final BlockingQueue<String> completed = new LinkedBlockingQueue<>();

  private void complete(ServiceBusReceivedMessageContext context) {
    context.complete();
    completed.add(context.getMessage().getBody().toString());
  }

  private List<String> awaitCompleted(int count) throws InterruptedException {
    List<String> bodies = new ArrayList<>();
    while (bodies.size() < count) {
      String body = completed.poll(60, TimeUnit.SECONDS);
      assertNotNull(body, "only " + bodies + " were completed");
      bodies.add(body);
    }
    return bodies;
  }

  private void process(String queue, int prefetch, long workMs) {
    closeLater(
            builder
                .processor()
                .queueName(queue)
                .prefetchCount(prefetch)
                .disableAutoComplete()
                .processMessage(
                    context -> {
                      LockSupport.parkNanos(TimeUnit.MILLISECONDS.toNanos(workMs));
                      complete(context);
                    })
                .processError(context -> {})
                .buildProcessorClient())
        .start();
  }

  @Test
  void prefetchKeepsTheOrder() throws Exception {
    String queue = queue();
    List<String> bodies = IntStream.range(0, 200).mapToObj(Integer::toString).toList();
    send(queue, bodies.toArray(String[]::new));
    process(queue, 50, 0);
    assertEquals(bodies, awaitCompleted(200));
  }

  @Test
  void automaticRenewalOutlastsTheLock() throws Exception {
    String queue = queue("LockDuration=PT4S", "MaxDeliveryCount=1");
    send(queue, "slow");
    process(queue, 0, 6000);
    assertEquals(List.of("slow"), awaitCompleted(1));
  }

  @Test
  void aProcessorCarriesOnThroughARestart() throws Exception {
    String queue = queue();
    var sender = sender(queue);
    process(queue, 0, 0);
    sender.sendMessage(new ServiceBusMessage("before"));
    assertEquals(List.of("before"), awaitCompleted(1));
    restartBroker();
    sender.sendMessage(new ServiceBusMessage("after"));
    assertEquals(List.of("after"), awaitCompleted(1));
  }

  @Test
  void aSessionProcessorKeepsEachSessionInOrder() throws Exception {
    String queue = queue("RequiresSession=true");
    var sender = sender(queue);
    for (String body : List.of("a0", "b0", "a1", "b1", "a2")) {
      sender.sendMessage(new ServiceBusMessage(body).setSessionId(body.substring(0, 1)));
    }
    closeLater(
            builder
                .sessionProcessor()
                .queueName(queue)
                .maxConcurrentSessions(2)
                .disableAutoComplete()
                .processMessage(this::complete)
                .processError(context -> {})
                .buildProcessorClient())
        .start();
    List<String> bodies = awaitCompleted(5);
    assertEquals(
        List.of("a0", "a1", "a2"), bodies.stream().filter(b -> b.startsWith("a")).toList());
    assertEquals(List.of("b0", "b1"), bodies.stream().filter(b -> b.startsWith("b")).toList());
  }
}
