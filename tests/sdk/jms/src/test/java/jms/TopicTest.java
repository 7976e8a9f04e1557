package jms;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;

import jakarta.jms.Connection;
import jakarta.jms.InvalidDestinationException;
import jakarta.jms.Message;
import jakarta.jms.MessageConsumer;
import jakarta.jms.Session;
import jakarta.jms.Topic;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** The four kinds of subscriber, with Qpid JMS. */
class TopicTest extends Rig {
  final String name = newName();

  static int subscriptions(Topic topic) throws Exception {
    return stats(topic.getTopicName()).size();
  }

  @Test
  void eachPlainSubscriberGetsWhatIsSentWhileItLasts() throws Exception {
    Topic topic = topic();
    Session session = session();
    send(session, topic, "before");
    MessageConsumer all = session.createConsumer(topic);
    MessageConsumer some = session().createConsumer(topic, "text LIKE 'b%'");
    send(session, topic, "a", "b");
    expect(all, "a", "b");
    expect(some, "b");
    all.close();
    eventually(() -> subscriptions(topic) == 1);
    assertRefused("no-local", () -> session.createConsumer(topic, null, true));
    closeAll();
    eventually(() -> subscriptions(topic) == 0);
  }

  @Test
  void onlyDurableSubscriptionsOutlastACrash() throws Exception {
    Topic topic = topic();
    Session session = session("billing");
    session.createDurableConsumer(topic, name, "text <> 'no'", false).close();
    session.createConsumer(topic, "text = 'yes'");
    String temporary = session.createTemporaryQueue().getQueueName();
    send(session, topic, "no", "yes");
    restartBroker();
    assertEquals(1, subscriptions(topic));
    assertEquals(-1, nixie("queue", "list").indexOf(temporary));

    Session later = session("billing");
    send(later, topic, "no", "again");
    expect(later.createDurableConsumer(topic, name, "text <> 'no'", false), "yes", "again");
  }

  @Test
  void durableSubscriptionHasOneClientIdAndOneConsumer() throws Exception {
    Topic topic = topic();
    Session mine = session("mine");
    Session twin = session("mine");
    MessageConsumer consumer = mine.createDurableConsumer(topic, name);
    MessageConsumer other = session("other").createDurableConsumer(topic, name);
    assertRefused("is not shared", () -> twin.createDurableConsumer(topic, name));
    assertRefused("has a consumer", () -> twin.unsubscribe(name));
    send(mine, topic, "a");
    expect(consumer, "a");
    expect(other, "a");

    consumer.close();
    mine.unsubscribe(name);
    assertEquals(1, subscriptions(topic));
    assertThrows(InvalidDestinationException.class, () -> mine.unsubscribe(name));
  }

  @Test
  void anotherSelectorStartsTheSubscriptionAfresh() throws Exception {
    Topic topic = topic();
    Session session = session();
    MessageConsumer first = session.createSharedDurableConsumer(topic, name, "text = 'a'");
    assertRefused("another selector", () -> session().createSharedDurableConsumer(topic, name));
    first.close();
    send(session, topic, "a");
    MessageConsumer second = session.createSharedDurableConsumer(topic, name, "text = 'b'");
    send(session, topic, "a", "b");
    expect(second, "b");
    second.close();
    session.unsubscribe(name);
    assertEquals(0, subscriptions(topic));
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void sharedConsumersDivideTheMessages(boolean durable) throws Exception {
    Topic topic = topic();
    Connection one = connect(qpid("jms.prefetchPolicy.all=0"), null);
    Connection two = connect(qpid("jms.prefetchPolicy.all=0"), null);
    List<MessageConsumer> consumers = new ArrayList<>();
    for (Connection connection : List.of(one, one, two)) {
      Session session = connection.createSession();
      consumers.add(
          durable
              ? session.createSharedDurableConsumer(topic, name)
              : session.createSharedConsumer(topic, name));
    }
    send(session(), topic, numbers(4));
    for (int i = 0; i < 3; i++) {
      assertEquals("" + i, takeOne(consumers.get(i)).getBody(String.class));
    }
    one.close();
    expect(consumers.get(2), "3");
    two.close();
    eventually(() -> subscriptions(topic) == (durable ? 1 : 0));
  }

  @Test
  void durableSubscriberUsesAnOperatorsSubscriptionAndCannotDestroyIt() throws Exception {
    Topic topic = topic();
    nixie("subscription", "create", topic.getTopicName(), name);
    Session session = session("billing");
    send(session, topic, "kept");
    assertRefused(
        "its own rules", () -> session.createDurableConsumer(topic, name, "a = 1", false));
    assertThrows(InvalidDestinationException.class, () -> session.unsubscribe(name));
    expect(session.createDurableConsumer(topic, name), "kept");
    assertEquals(1, subscriptions(topic));
  }

  @Test
  void transactionCommitsAfterItsSubscriberClosed() throws Exception {
    Topic topic = topic();
    Session session = connect(qpid(), null).createSession(Session.SESSION_TRANSACTED);
    MessageConsumer consumer = session.createConsumer(topic);
    MessageConsumer witness = session().createConsumer(topic, "text = 'out'");
    send(session(), topic, "in");
    Message message = takeOne(consumer);
    assertEquals(topic, message.getJMSDestination());
    consumer.close();
    send(session, topic, "out");
    session.commit();
    expect(witness, "out");
  }
}
