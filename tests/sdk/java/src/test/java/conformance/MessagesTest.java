package conformance;

import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.azure.core.amqp.AmqpTransportType;
import com.azure.core.amqp.models.AmqpMessageBody;
import com.azure.messaging.servicebus.ServiceBusException;
import com.azure.messaging.servicebus.ServiceBusFailureReason;
import com.azure.messaging.servicebus.ServiceBusMessage;
import com.azure.messaging.servicebus.ServiceBusReceivedMessage;
import com.azure.messaging.servicebus.models.AbandonOptions;
import com.azure.messaging.servicebus.models.DeadLetterOptions;
import com.azure.messaging.servicebus.models.ServiceBusMessageState;
import com.azure.messaging.servicebus.models.ServiceBusReceiveMode;
import com.azure.messaging.servicebus.models.SubQueue;
import java.net.URI;
import java.time.Duration;
import java.time.OffsetDateTime;
import java.util.Date;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.UUID;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.function.Executable;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

class MessagesTest extends Rig {
  @Test
  void aMessageAbandonedToTheLimitIsDeadLettered() throws Exception {
    String queue = queue("MaxDeliveryCount=3");
    send(queue, "poison");
    var receiver = receiver(queue);
    for (int attempt = 0; attempt < 3; attempt++) {
      var message = takeOne(receiver);
      assertEquals(attempt, message.getDeliveryCount());
      receiver.abandon(
          message, new AbandonOptions().setPropertiesToModify(Map.of("tried", attempt)));
    }
    var dead = takeOne(receiver(queue, SubQueue.DEAD_LETTER_QUEUE));
    assertEquals("MaxDeliveryCountExceeded", dead.getDeadLetterReason());
    assertEquals(2, dead.getApplicationProperties().get("tried"));
  }

  @Test
  void anApplicationDeadLettersWithItsOwnReason() throws Exception {
    String queue = queue();
    send(queue, "told", "untold");
    var receiver = receiver(queue);
    var messages = take(receiver, 2);
    receiver.deadLetter(
        messages.get(0),
        new DeadLetterOptions()
            .setDeadLetterReason("Invalid")
            .setDeadLetterErrorDescription("No total."));
    receiver.deadLetter(messages.get(1));
    var dead = take(receiver(queue, SubQueue.DEAD_LETTER_QUEUE), 2);
    assertEquals("Invalid", dead.get(0).getDeadLetterReason());
    assertEquals("No total.", dead.get(0).getDeadLetterErrorDescription());
    assertNull(dead.get(1).getDeadLetterReason());
  }

  @Test
  void everyPropertyComesBack() throws Exception {
    String queue = queue();
    Map<String, Object> values =
        Map.of(
            "byte",
            (byte) 1,
            "short",
            (short) 2,
            "int",
            3,
            "long",
            1L << 40,
            "float",
            0.5f,
            "double",
            0.25,
            "char",
            'c',
            "id",
            UUID.randomUUID(),
            "date",
            new Date(),
            "uri",
            URI.create("urn:nixie:test"));
    var sent =
        new ServiceBusMessage("body")
            .setMessageId("id-1")
            .setCorrelationId("correlation")
            .setSubject("sujet é")
            .setTo("there")
            .setReplyTo("here")
            .setReplyToSessionId("reply")
            .setContentType("text/plain")
            .setPartitionKey("key")
            .setTimeToLive(Duration.ofHours(2));
    sent.getApplicationProperties().putAll(values);
    sender(queue).sendMessage(sent);
    var got = takeOne(receiver(queue));
    assertEquals(
        List.of("id-1", "correlation", "sujet é", "there", "here", "reply", "text/plain", "key"),
        List.of(
            got.getMessageId(),
            got.getCorrelationId(),
            got.getSubject(),
            got.getTo(),
            got.getReplyTo(),
            got.getReplyToSessionId(),
            got.getContentType(),
            got.getPartitionKey()));
    assertEquals(values, got.getApplicationProperties());
    assertEquals(1, got.getSequenceNumber());
    assertEquals(got.getEnqueuedTime().plusHours(2), got.getExpiresAt());
  }

  @Test
  void everyKindOfBodyComesBack() throws Exception {
    String queue = queue("MaxMessageSizeInKilobytes=20480");
    byte[] large = new byte[10 << 20];
    new Random(1).nextBytes(large);
    var sender = sender(queue);
    sender.sendMessage(new ServiceBusMessage(AmqpMessageBody.fromSequence(List.of(1L, "a"))));
    sender.sendMessage(new ServiceBusMessage(AmqpMessageBody.fromValue(2.5)));
    sender.sendMessage(new ServiceBusMessage(large));
    var messages = take(receiver(queue), 3);
    assertEquals(List.of(1L, "a"), messages.get(0).getRawAmqpMessage().getBody().getSequence());
    assertEquals(2.5, messages.get(1).getRawAmqpMessage().getBody().getValue());
    assertArrayEquals(large, messages.get(2).getBody().toBytes());
  }

  @Test
  void peekingLeavesAndDeletingTakes() throws Exception {
    String queue = queue();
    send(queue, "a", "b");
    var receiver =
        closeLater(
            manual()
                .queueName(queue)
                .receiveMode(ServiceBusReceiveMode.RECEIVE_AND_DELETE)
                .buildClient());
    assertEquals(List.of("a", "b"), peek(receiver));
    assertEquals(List.of("a", "b"), texts(take(receiver, 2)));
    assertEquals(List.of(), peek(receiver));
  }

  @Test
  void aDeferredMessageIsRenewedAndSettledByItsNumber() throws Exception {
    String queue = queue();
    send(queue, "a");
    var receiver = receiver(queue);
    receiver.defer(takeOne(receiver));
    ServiceBusReceivedMessage deferred = receiver.receiveDeferredMessage(1);
    assertEquals(ServiceBusMessageState.DEFERRED, deferred.getState());
    assertTrue(receiver.renewMessageLock(deferred).isAfter(OffsetDateTime.now()));
    receiver.complete(deferred);
    assertEquals(List.of(), peek(receiver));
  }

  @Test
  void scheduledMessagesComeWhenDueUnlessCancelled() throws Exception {
    String queue = queue();
    var sender = sender(queue);
    long never =
        sender.scheduleMessage(new ServiceBusMessage("never"), OffsetDateTime.now().plusHours(1));
    OffsetDateTime due = OffsetDateTime.now().plusSeconds(1);
    sender.scheduleMessage(new ServiceBusMessage("soon"), due);
    sender.cancelScheduledMessage(never);
    var receiver = receiver(queue);
    assertEquals(List.of("soon"), texts(take(receiver, 1)));
    assertFalse(OffsetDateTime.now().plusNanos(5_000_000).isBefore(due));
    assertEquals(List.of("soon"), peek(receiver));
  }

  @Test
  void sessionsKeepOrderStateAndOneHolder() throws Exception {
    String queue = queue("RequiresSession=true");
    var sender = sender(queue);
    for (String body : List.of("a0", "b0", "a1")) {
      sender.sendMessage(new ServiceBusMessage(body).setSessionId(body.substring(0, 1)));
    }
    var sessions =
        closeLater(builder.sessionReceiver().queueName(queue).disableAutoComplete().buildClient());
    var session = closeLater(sessions.acceptSession("a"));
    session.setSessionState("half way".getBytes());
    assertEquals("half way", new String(session.getSessionState()));
    assertTrue(session.renewSessionLock().isAfter(OffsetDateTime.now()));
    assertEquals(List.of("a0", "a1"), texts(take(session, 2)));
    assertEquals("b", closeLater(sessions.acceptNextSession()).getSessionId());
  }

  @Test
  void aFailedForwardIsInTheTransferDlq() throws Exception {
    String target = queue();
    String queue = queue("ForwardTo=" + target);
    nixie("queue", "delete", target, "--yes");
    send(queue, "stranded");
    var dead = takeOne(receiver(queue, SubQueue.TRANSFER_DEAD_LETTER_QUEUE));
    assertEquals("TransferDestinationNotFound", dead.getDeadLetterReason());
  }

  @ParameterizedTest
  @EnumSource(AmqpTransportType.class)
  void messagesPassOverTls(AmqpTransportType transport) throws Exception {
    String queue = queue();
    String endpoint = CONNECTION_STRING.split(";")[0].replace("Endpoint=sb:", "https:");
    builder =
        builderFor(CONNECTION_STRING.replace(";UseDevelopmentEmulator=true", ""))
            .customEndpointAddress(endpoint)
            .transportType(transport);
    String large = "secret".repeat(30_000);
    send(queue, "secret", large);
    assertEquals(List.of("secret", large), texts(take(receiver(queue), 2)));
  }

  private static ServiceBusFailureReason reasonOf(Executable call) {
    return assertThrows(ServiceBusException.class, call).getReason();
  }

  @Test
  void badInputGivesTheMatchingReason() throws Exception {
    assertEquals(
        ServiceBusFailureReason.MESSAGING_ENTITY_NOT_FOUND, reasonOf(() -> send("missing", "x")));
    String queue = queue("LockDuration=PT1S", "MaxSizeInMegabytes=1");
    var sender = sender(queue);
    assertEquals(
        ServiceBusFailureReason.MESSAGE_SIZE_EXCEEDED,
        reasonOf(() -> sender.sendMessage(new ServiceBusMessage(new byte[2 << 20]))));
    sender.sendMessage(new ServiceBusMessage(new byte[700 << 10]));
    assertEquals(
        ServiceBusFailureReason.QUOTA_EXCEEDED,
        reasonOf(() -> sender.sendMessage(new ServiceBusMessage(new byte[700 << 10]))));

    var receiver = receiver(queue);
    var stale = takeOne(receiver);
    takeOne(receiver(queue));
    assertEquals(
        ServiceBusFailureReason.MESSAGE_LOCK_LOST, reasonOf(() -> receiver.complete(stale)));

    builder = builderFor(CONNECTION_STRING.replace("SharedAccessKey=", "SharedAccessKey=wrong"));
    assertEquals(ServiceBusFailureReason.UNAUTHORIZED, reasonOf(() -> send(queue, "x")));
  }
}
