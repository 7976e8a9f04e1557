package jms;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNotNull;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.azure.servicebus.jms.ConnectionStringBuilder;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import jakarta.jms.Connection;
import jakarta.jms.ConnectionFactory;
import jakarta.jms.Destination;
import jakarta.jms.JMSException;
import jakarta.jms.Message;
import jakarta.jms.MessageConsumer;
import jakarta.jms.MessageProducer;
import jakarta.jms.Queue;
import jakarta.jms.QueueBrowser;
import jakarta.jms.Session;
import jakarta.jms.Topic;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.Enumeration;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.Callable;
import java.util.stream.IntStream;
import org.apache.qpid.jms.JmsConnectionFactory;
import org.apache.qpid.jms.JmsQueue;
import org.apache.qpid.jms.JmsTopic;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.function.Executable;

/** What the tests share. tests/sdk/test_conformance.py starts the broker and runs them. */
abstract class Rig {
  /** As the broker prints it for TLS on port 5671. */
  static final String CONNECTION_STRING = System.getenv("NIXIE_AZURE_CONNECTION_STRING");

  static final ConnectionStringBuilder PARTS = new ConnectionStringBuilder(CONNECTION_STRING);
  static final long PATIENCE_MS = 30_000;

  private final Deque<AutoCloseable> opened = new ArrayDeque<>();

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
    return "jms-" + UUID.randomUUID();
  }

  static String nixie(String... arguments) throws Exception {
    List<String> command = new ArrayList<>(List.of(System.getenv("NIXIE_BIN")));
    command.addAll(List.of(arguments));
    Process process = new ProcessBuilder(command).redirectErrorStream(true).start();
    String output = new String(process.getInputStream().readAllBytes());
    assertEquals(0, process.waitFor(), output);
    return output;
  }

  private static String create(String kind, String... settings) throws Exception {
    List<String> arguments = new ArrayList<>(List.of(kind, "create", newName()));
    for (String setting : settings) {
      arguments.addAll(List.of("--set", setting));
    }
    nixie(arguments.toArray(String[]::new));
    return arguments.get(2);
  }

  static Queue queue(String... settings) throws Exception {
    return new JmsQueue(create("queue", settings));
  }

  static Topic topic(String... settings) throws Exception {
    return new JmsTopic(create("topic", settings));
  }

  /** A row for a queue, or for each subscription of a topic. */
  static List<JsonNode> stats(String name) throws Exception {
    List<JsonNode> rows = new ArrayList<>();
    new ObjectMapper().readTree(nixie("stats", name, "--json")).forEach(rows::add);
    return rows;
  }

  static int count(Queue queue, String column) throws Exception {
    return stats(queue.getQueueName()).get(0).get(column).asInt();
  }

  static void restartBroker() throws Exception {
    URI address = URI.create(System.getenv("NIXIE_RESTART_URL"));
    HttpRequest request =
        HttpRequest.newBuilder(address).POST(HttpRequest.BodyPublishers.noBody()).build();
    HttpClient.newHttpClient().send(request, HttpResponse.BodyHandlers.discarding());
  }

  static void eventually(Callable<Boolean> condition) throws Exception {
    long deadline = System.nanoTime() + PATIENCE_MS * 1_000_000;
    while (!condition.call()) {
      assertTrue(System.nanoTime() < deadline, "it never happened");
      Thread.sleep(20);
    }
  }

  static void assertRefused(String reason, Executable action) {
    String text = assertThrows(JMSException.class, action).getMessage();
    assertTrue(text.contains(reason), text);
  }

  /** Plain Qpid JMS, with no TLS. */
  static JmsConnectionFactory qpid(String... options) {
    String uri = "amqp://" + PARTS.getEndpoint().getHost() + ":5671";
    return new JmsConnectionFactory(
        PARTS.getSasKeyName(),
        PARTS.getSasKey(),
        options.length == 0 ? uri : uri + "?" + String.join("&", options));
  }

  Connection connect(ConnectionFactory factory, String clientId) throws JMSException {
    Connection connection = closeLater(factory.createConnection());
    if (clientId != null) {
      connection.setClientID(clientId);
    }
    connection.start();
    return connection;
  }

  Session session(String clientId) throws JMSException {
    return connect(qpid(), clientId).createSession();
  }

  Session session() throws JMSException {
    return session(null);
  }

  static List<String> numbers(int count) {
    return IntStream.range(0, count).mapToObj(String::valueOf).toList();
  }

  /** Each message has its text in the property `text` too. */
  static void send(Session session, Destination destination, List<String> texts)
      throws JMSException {
    try (MessageProducer producer = session.createProducer(destination)) {
      for (String text : texts) {
        Message message = session.createTextMessage(text);
        message.setStringProperty("text", text);
        producer.send(message);
      }
    }
  }

  static void send(Session session, Destination destination, String... texts) throws JMSException {
    send(session, destination, List.of(texts));
  }

  static Message takeOne(MessageConsumer consumer) throws JMSException {
    Message message = consumer.receive(PATIENCE_MS);
    assertNotNull(message, "no message came");
    return message;
  }

  /** These messages come, and no more are waiting. */
  static void expect(MessageConsumer consumer, String... texts) throws JMSException {
    for (String text : texts) {
      assertEquals(text, takeOne(consumer).getBody(String.class));
    }
    assertNull(consumer.receiveNoWait());
  }

  static List<String> browse(Session session, Queue queue, String selector) throws JMSException {
    List<String> texts = new ArrayList<>();
    try (QueueBrowser browser = session.createBrowser(queue, selector)) {
      for (Enumeration<?> each = browser.getEnumeration(); each.hasMoreElements(); ) {
        texts.add(((Message) each.nextElement()).getBody(String.class));
      }
    }
    return texts;
  }
}
