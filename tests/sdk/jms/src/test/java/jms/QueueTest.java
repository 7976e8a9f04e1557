package jms;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertTrue;

import jakarta.jms.Connection;
import jakarta.jms.DeliveryMode;
import jakarta.jms.Message;
import jakarta.jms.MessageConsumer;
import jakarta.jms.MessageProducer;
import jakarta.jms.Queue;
import jakarta.jms.Session;
import java.util.ArrayList;
import java.util.List;
import org.apache.qpid.jms.JmsConnectionFactory;
import org.apache.qpid.jms.JmsQueue;
import org.apache.qpid.jms.policy.JmsDefaultMessageIDPolicy;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.springframework.jms.core.JmsTemplate;

/** Browsing, giving back and delaying, with Qpid JMS. A lock that is left shows as a time-out. */
class QueueTest extends Rig {
  static final String LONG_LOCK = "LockDuration=PT5M";

  @ParameterizedTest
  @ValueSource(ints = {0, 1, 1000})
  void browserConsumesNothing(int prefetch) throws Exception {
    Queue queue = queue();
    Session session = connect(qpid("jms.prefetchPolicy.all=" + prefetch), null).createSession();
    send(session, queue, numbers(25));
    assertEquals(numbers(25), browse(session, queue, null));
    assertEquals(numbers(25), browse(session, queue, null));
    assertEquals(25, count(queue, "active"));
    assertFalse(takeOne(session.createConsumer(queue)).getJMSRedelivered());
  }

  @Test
  void browserLeavesDeadLetters() throws Exception {
    Queue queue = queue();
    Session session = connect(qpid(), null).createSession(Session.CLIENT_ACKNOWLEDGE);
    send(session, queue, "bad");
    Message message = takeOne(session.createConsumer(queue));
    message.setIntProperty("JMS_AMQP_ACK_TYPE", 2);
    message.acknowledge();
    eventually(() -> count(queue, "dead_letter") == 1);
    Queue dlq = new JmsQueue(queue.getQueueName() + "/$DeadLetterQueue");
    assertEquals(List.of("bad"), browse(session, dlq, null));
    assertEquals(List.of("bad"), new JmsTemplate(qpid()).browse(dlq, (s, b) -> browse(s, dlq, "")));
    assertEquals(1, count(queue, "dead_letter"));
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 1000})
  void browserFindsTheFewAmongMany(int prefetch) throws Exception {
    Queue queue = queue("EnablePartitioning=" + (prefetch > 0));
    Connection connection = connect(qpid("jms.prefetchPolicy.all=" + prefetch), null);
    Session session = connection.createSession(Session.SESSION_TRANSACTED);
    send(session, queue, numbers(1500));
    session.commit();
    session = connection.createSession();
    assertEquals(
        List.of("1499", "7", "8"),
        browse(session, queue, "text IN ('7', '8', '1499')").stream().sorted().toList());
    assertEquals(List.of(), browse(session, queue, "Text = '7'"));
  }

  @Test
  void selectorsSeeHeadersAsTheClientDoes() throws Exception {
    Queue queue = queue();
    for (String idType : List.of("DEFAULT", "UUID", "UUID_STRING", "PREFIXED_UUID_STRING")) {
      JmsConnectionFactory factory = qpid();
      ((JmsDefaultMessageIDPolicy) factory.getMessageIDPolicy()).setMessageIDType(idType);
      Session session = connect(factory, null).createSession();
      Message sent = session.createTextMessage(idType);
      sent.setJMSType("it's " + idType);
      sent.setJMSCorrelationID(idType.equals("UUID") ? "ID:AMQP_BINARY:0AFF" : idType);
      sent.setStringProperty("JMSXGroupID", "g");
      sent.setIntProperty("JMSXGroupSeq", 3);
      sent.setBooleanProperty("urgent", true);
      sent.setFloatProperty("weight", 1.1f);
      boolean plain = idType.equals("DEFAULT");
      session
          .createProducer(queue)
          .send(
              sent,
              plain ? DeliveryMode.PERSISTENT : DeliveryMode.NON_PERSISTENT,
              plain ? 4 : 7,
              0);
      String selector =
          String.join(
              " AND ",
              "JMSMessageID = '" + sent.getJMSMessageID() + "'",
              "JMSCorrelationID = '" + sent.getJMSCorrelationID() + "'",
              "JMSType LIKE 'it''s %'",
              "JMSTimestamp = " + sent.getJMSTimestamp(),
              "JMSPriority = " + sent.getJMSPriority(),
              "JMSDeliveryMode = '" + (plain ? "" : "NON_") + "PERSISTENT'",
              "JMSXGroupID = 'g' AND JMSXGroupSeq BETWEEN 3 AND 4 AND urgent AND weight > 1.");
      assertEquals(List.of(idType), browse(session, queue, selector), selector);
    }
  }

  @Test
  void selectorIsRefusedOnConsumerAndWhenMalformed() throws Exception {
    Queue queue = queue();
    Session session = connect(qpid("jms.validateSelector=false"), null).createSession();
    assertRefused("cannot have a selector", () -> session.createConsumer(queue, "a = 1"));
    assertRefused("column=4", () -> browse(session, queue, "a = = 1"));
  }

  /** Each receive prefetches all the rest, and closes its consumer before it gives them back. */
  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void templateReceivesEachMessageOnce(boolean transacted) throws Exception {
    Queue queue = queue(LONG_LOCK, "MaxDeliveryCount=1");
    send(session(), queue, numbers(20));
    JmsTemplate template = new JmsTemplate(qpid());
    template.setSessionTransacted(transacted);
    template.setReceiveTimeout(PATIENCE_MS);
    List<String> texts = new ArrayList<>();
    for (int i = 0; i < 20; i++) {
      Message message = template.receive(queue);
      assertFalse(message.getJMSRedelivered());
      texts.add(message.getBody(String.class));
    }
    assertEquals(numbers(20).stream().sorted().toList(), texts.stream().sorted().toList());
    eventually(() -> count(queue, "active") == 0);
    assertEquals(0, count(queue, "dead_letter"));
  }

  @Test
  void closedConsumerGivesBackItsPrefetch() throws Exception {
    Queue queue = queue(LONG_LOCK, "MaxDeliveryCount=1");
    Session session = session();
    send(session, queue, numbers(20));
    List<String> texts = new ArrayList<>();
    for (int i = 0; i < 20; i++) {
      try (MessageConsumer consumer = session.createConsumer(queue)) {
        texts.add(takeOne(consumer).getBody(String.class));
      }
    }
    assertEquals(numbers(20).stream().sorted().toList(), texts.stream().sorted().toList());
    eventually(() -> count(queue, "active") == 0);
    assertEquals(0, count(queue, "dead_letter"));
  }

  @ParameterizedTest
  @ValueSource(ints = {Session.CLIENT_ACKNOWLEDGE, Session.SESSION_TRANSACTED})
  void settlementAfterTheConsumerClosedCounts(int mode) throws Exception {
    Queue queue = queue(LONG_LOCK);
    send(session(), queue, "a", "b");
    Session session = connect(qpid(), null).createSession(mode);
    MessageConsumer consumer = session.createConsumer(queue);
    Message first = takeOne(consumer);
    consumer.close();
    if (mode == Session.SESSION_TRANSACTED) {
      session.commit();
    } else {
      first.acknowledge();
    }
    eventually(() -> count(queue, "active") == 1);
    expect(session().createConsumer(queue), "b");
  }

  @Test
  void closedConnectionCountsOnlyWhatWasSeen() throws Exception {
    Queue queue = queue(LONG_LOCK);
    send(session(), queue, "seen", "prefetched");
    try (Connection connection = connect(qpid(), null)) {
      takeOne(connection.createSession(Session.CLIENT_ACKNOWLEDGE).createConsumer(queue));
    }
    eventually(() -> count(queue, "locked") == 0);
    MessageConsumer consumer = session().createConsumer(queue);
    assertTrue(takeOne(consumer).getJMSRedelivered());
    assertFalse(takeOne(consumer).getJMSRedelivered());
  }

  @Test
  void rollbackRedeliversAtOnceUntilTheAttemptsAreUsed() throws Exception {
    Queue queue = queue(LONG_LOCK, "MaxDeliveryCount=3");
    send(session(), queue, "poison");
    Session session = connect(qpid(), null).createSession(Session.SESSION_TRANSACTED);
    MessageConsumer consumer = session.createConsumer(queue);
    for (int attempt = 1; attempt <= 3; attempt++) {
      assertEquals(attempt, takeOne(consumer).getIntProperty("JMSXDeliveryCount"));
      session.rollback();
    }
    eventually(() -> count(queue, "dead_letter") == 1);
  }

  @Test
  void redeliveryPolicyCanDeadLetter() throws Exception {
    Queue queue = queue(LONG_LOCK);
    send(session(), queue, "poison");
    String policy = "jms.redeliveryPolicy.";
    Session session =
        connect(qpid(policy + "maxRedeliveries=0", policy + "outcome=REJECTED"), null)
            .createSession(Session.SESSION_TRANSACTED);
    MessageConsumer consumer = session.createConsumer(queue);
    takeOne(consumer);
    session.rollback();
    eventually(() -> consumer.receiveNoWait() == null && count(queue, "dead_letter") == 1);
  }

  @Test
  void delayedMessageIsHiddenUntilItsTime() throws Exception {
    Queue queue = queue();
    Session session = session();
    MessageProducer producer = session.createProducer(queue);
    producer.setDeliveryDelay(3_600_000);
    producer.send(session.createTextMessage("later"));
    assertEquals(1, count(queue, "scheduled"));
    assertEquals(List.of(), browse(session, queue, null));

    producer.setDeliveryDelay(300);
    Message soon = session.createTextMessage("soon");
    producer.send(soon);
    MessageConsumer consumer = session.createConsumer(queue);
    assertEquals(soon.getJMSDeliveryTime(), takeOne(consumer).getJMSDeliveryTime());
    assertTrue(System.currentTimeMillis() >= soon.getJMSDeliveryTime());
    assertNull(consumer.receiveNoWait());
  }
}
