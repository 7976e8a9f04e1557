package conformance;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;

import com.azure.messaging.servicebus.ServiceBusMessage;
import com.azure.messaging.servicebus.models.AbandonOptions;
import com.azure.messaging.servicebus.models.CompleteOptions;
import com.azure.messaging.servicebus.models.DeadLetterOptions;
import com.azure.messaging.servicebus.models.DeferOptions;
import com.azure.messaging.servicebus.models.SubQueue;
import java.time.OffsetDateTime;
import java.util.List;
import org.junit.jupiter.api.Test;

class TransactionTest extends Rig {
  @Test
  void sendsAndSchedulesShowOnlyAfterTheCommit() throws Exception {
    String queue = queue();
    var sender = sender(queue);
    var receiver = receiver(queue);
    var undone = sender.createTransaction();
    sender.sendMessage(new ServiceBusMessage("undone"), undone);
    sender.rollbackTransaction(undone);

    var transaction = sender.createTransaction();
    sender.scheduleMessage(
        new ServiceBusMessage("scheduled"), OffsetDateTime.now().plusHours(1), transaction);
    sender.sendMessages(
        List.of(new ServiceBusMessage("a"), new ServiceBusMessage("b")), transaction);
    assertEquals(List.of(), peek(receiver));
    sender.commitTransaction(transaction);
    assertEquals(List.of("scheduled", "a", "b"), peek(receiver));
  }

  @Test
  void everySettlementWaitsForTheCommit() throws Exception {
    String queue = queue();
    send(queue, "done", "again", "later", "dead");
    var receiver = receiver(queue);
    var dlq = receiver(queue, SubQueue.DEAD_LETTER_QUEUE);
    var messages = take(receiver, 4);
    var transaction = receiver.createTransaction();
    receiver.complete(messages.get(0), new CompleteOptions().setTransactionContext(transaction));
    receiver.abandon(messages.get(1), new AbandonOptions().setTransactionContext(transaction));
    receiver.defer(messages.get(2), new DeferOptions().setTransactionContext(transaction));
    receiver.deadLetter(
        messages.get(3),
        new DeadLetterOptions().setDeadLetterReason("Invalid").setTransactionContext(transaction));
    assertEquals(List.of("done", "again", "later", "dead"), peek(receiver));
    receiver.commitTransaction(transaction);

    assertEquals(List.of("again", "later"), peek(receiver));
    assertEquals(1, takeOne(receiver).getDeliveryCount());
    assertEquals("Invalid", takeOne(dlq).getDeadLetterReason());
  }

  @Test
  void aSessionsMessageOutlastsARollbackAndGoesWithACommit() throws Exception {
    String queue = queue("RequiresSession=true");
    var sessions =
        closeLater(builder.sessionReceiver().queueName(queue).disableAutoComplete().buildClient());
    for (boolean commits : List.of(false, true)) {
      String id = "commits-" + commits;
      sender(queue).sendMessage(new ServiceBusMessage("a").setSessionId(id));
      var session = closeLater(sessions.acceptSession(id));
      var message = takeOne(session);
      var transaction = session.createTransaction();
      session.complete(message, new CompleteOptions().setTransactionContext(transaction));
      if (commits) {
        session.commitTransaction(transaction);
      } else {
        session.rollbackTransaction(transaction);
      }
      assertEquals(commits ? List.of() : List.of("a"), peek(session));
    }
  }

  @Test
  void aDeadLetterIsResubmittedAcrossEntitiesAllOrNothing() throws Exception {
    builder.enableCrossEntityTransactions();
    String source = queue("LockDuration=PT4S");
    List<String> targets = List.of(queue(), queue(), queue());
    send(source, "order");
    var receiver = receiver(source);
    receiver.deadLetter(takeOne(receiver));
    var dlq = receiver(source, SubQueue.DEAD_LETTER_QUEUE);

    for (boolean commits : List.of(false, true)) {
      // After a rollback the message comes again once its lock has run out.
      var dead = takeOne(dlq);
      var transaction = dlq.createTransaction();
      dlq.complete(dead, new CompleteOptions().setTransactionContext(transaction));
      targets.forEach(
          target -> sender(target).sendMessage(new ServiceBusMessage(dead), transaction));
      if (commits) {
        dlq.commitTransaction(transaction);
      } else {
        dlq.rollbackTransaction(transaction);
      }
      assertEquals(commits ? List.of() : List.of("order"), peek(dlq));
      for (String target : targets) {
        assertEquals(commits ? List.of("order") : List.of(), peek(receiver(target)));
      }
    }
  }

  @Test
  void aCommitAfterALostLockChangesNothing() throws Exception {
    String queue = queue("LockDuration=PT2S");
    send(queue, "slow");
    var receiver = receiver(queue);
    var message = takeOne(receiver);
    var transaction = receiver.createTransaction();
    receiver.complete(message, new CompleteOptions().setTransactionContext(transaction));
    sender(queue).sendMessage(new ServiceBusMessage("reply"), transaction);
    assertEquals(1, takeOne(receiver(queue)).getDeliveryCount());
    assertThrows(RuntimeException.class, () -> receiver.commitTransaction(transaction));
    assertEquals(List.of("slow"), peek(receiver));
  }
}
