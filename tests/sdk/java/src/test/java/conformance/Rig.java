package conformance;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.azure.core.amqp.AmqpRetryOptions;
import com.azure.messaging.servicebus.ServiceBusClientBuilder;
import com.azure.messaging.servicebus.ServiceBusMessage;
import com.azure.messaging.servicebus.ServiceBusReceivedMessage;
import com.azure.messaging.servicebus.ServiceBusReceiverClient;
import com.azure.messaging.servicebus.ServiceBusSenderClient;
import com.azure.messaging.servicebus.models.SubQueue;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.UUID;
import org.junit.jupiter.api.AfterEach;

/** What the tests share. tests/sdk/test_conformance.py starts the broker and runs them. */
abstract class Rig {
  static final String CONNECTION_STRING = System.getenv("NIXIE_CONNECTION_STRING");
  static final Duration PATIENCE = Duration.ofSeconds(20);

  ServiceBusClientBuilder builder = builderFor(CONNECTION_STRING);
  private final Deque<AutoCloseable> opened = new ArrayDeque<>();

  static ServiceBusClientBuilder builderFor(String connectionString) {
    return new ServiceBusClientBuilder()
        .connectionString(connectionString)
        .retryOptions(new AmqpRetryOptions().setDelay(Duration.ofMillis(200)));
  }

  @AfterEach
  void closeAll() throws Exception {
    while (!opened.isEmpty()) {
      opened.pop().close();
    }
  }

  <T extends AutoCloseable> T closeLater(T client) {
    opened.push(client);
    return client;
  }

  static String newName() {
    return "java-" + UUID.randomUUID();
  }

  /** Entities are made with the CLI, since this SDK's admin client reaches port 443 only. */
  static String nixie(String... arguments) throws Exception {
    List<String> command = new ArrayList<>(List.of(System.getenv("NIXIE_BIN")));
    command.addAll(List.of(arguments));
    Process process = new ProcessBuilder(command).redirectErrorStream(true).start();
    String output = new String(process.getInputStream().readAllBytes());
    assertEquals(0, process.waitFor(), output);
    return output;
  }

  static String queue(String... settings) throws Exception {
    List<String> arguments = new ArrayList<>(List.of("queue", "create", newName()));
    for (String setting : settings) {
      arguments.addAll(List.of("--set", setting));
    }
    nixie(arguments.toArray(String[]::new));
    return arguments.get(2);
  }

  static void restartBroker() throws Exception {
    URI address = URI.create(System.getenv("NIXIE_RESTART_URL"));
    HttpRequest request =
        HttpRequest.newBuilder(address).POST(HttpRequest.BodyPublishers.noBody()).build();
    HttpClient.newHttpClient().send(request, HttpResponse.BodyHandlers.discarding());
  }

  ServiceBusSenderClient sender(String queue) {
    return closeLater(builder.sender().queueName(queue).buildClient());
  }

  void send(String queue, String... bodies) {
    sender(queue).sendMessages(List.of(bodies).stream().map(ServiceBusMessage::new).toList());
  }

  ServiceBusClientBuilder.ServiceBusReceiverClientBuilder manual() {
    return builder.receiver().disableAutoComplete().maxAutoLockRenewDuration(Duration.ZERO);
  }

  ServiceBusReceiverClient receiver(String queue) {
    return receiver(queue, SubQueue.NONE);
  }

  ServiceBusReceiverClient receiver(String queue, SubQueue subQueue) {
    return closeLater(manual().queueName(queue).subQueue(subQueue).buildClient());
  }

  static List<ServiceBusReceivedMessage> take(ServiceBusReceiverClient receiver, int count) {
    List<ServiceBusReceivedMessage> messages = new ArrayList<>();
    while (messages.size() < count) {
      assertTrue(
          messages.addAll(
              receiver.receiveMessages(count - messages.size(), PATIENCE).stream().toList()),
          "only " + messages.size() + " of " + count + " messages came");
    }
    return messages;
  }

  static ServiceBusReceivedMessage takeOne(ServiceBusReceiverClient receiver) {
    return take(receiver, 1).get(0);
  }

  static List<String> texts(List<ServiceBusReceivedMessage> messages) {
    return messages.stream().map(message -> message.getBody().toString()).toList();
  }

  static List<String> peek(ServiceBusReceiverClient receiver) {
    return texts(receiver.peekMessages(10, 1L).stream().toList());
  }
}
