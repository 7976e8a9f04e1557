package conformance;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.azure.core.exception.ResourceExistsException;
import com.azure.messaging.servicebus.ServiceBusMessage;
import com.azure.messaging.servicebus.administration.ServiceBusAdministrationClient;
import com.azure.messaging.servicebus.administration.ServiceBusAdministrationClientBuilder;
import com.azure.messaging.servicebus.administration.models.CorrelationRuleFilter;
import com.azure.messaging.servicebus.administration.models.CreateQueueOptions;
import com.azure.messaging.servicebus.administration.models.CreateRuleOptions;
import com.azure.messaging.servicebus.administration.models.RuleProperties;
import com.azure.messaging.servicebus.administration.models.SqlRuleAction;
import com.azure.messaging.servicebus.administration.models.SqlRuleFilter;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledIfEnvironmentVariable;

class AdminTest extends Rig {
  private static ServiceBusAdministrationClient admin() {
    return new ServiceBusAdministrationClientBuilder()
        .connectionString(CONNECTION_STRING)
        .buildClient();
  }

  @Test
  @EnabledIfEnvironmentVariable(named = "NIXIE_ON_443", matches = "true")
  void entitiesAreCreatedReadUpdatedListedAndDeleted() {
    var admin = admin();
    String name = newName();
    admin.createQueue(name, new CreateQueueOptions().setLockDuration(Duration.ofSeconds(45)));
    assertThrows(ResourceExistsException.class, () -> admin.createQueue(name));
    var queue = admin.getQueue(name);
    assertEquals(Duration.ofSeconds(45), queue.getLockDuration());
    assertEquals(4, admin.updateQueue(queue.setMaxDeliveryCount(4)).getMaxDeliveryCount());
    send(name, "a", "b");
    assertEquals(2, admin.getQueueRuntimeProperties(name).getActiveMessageCount());
    assertTrue(admin.listQueues().stream().anyMatch(listed -> listed.getName().equals(name)));
    admin.deleteQueue(name);
    assertFalse(admin.getQueueExists(name));

    String topic = admin.createTopic(newName()).getName();
    admin.createSubscription(topic, "picky");
    admin.createRule(
        topic, "large", "picky", new CreateRuleOptions(new SqlRuleFilter("total > 100")));
    assertEquals(
        List.of("$Default", "large"),
        admin.listRules(topic, "picky").stream().map(RuleProperties::getName).toList());
    assertEquals(1, admin.getTopicRuntimeProperties(topic).getSubscriptionCount());
    assertFalse(admin.getNamespaceProperties().getName().isEmpty());
  }

  @Test
  void theRuleManagerChoosesAndChangesWhatASubscriptionGets() throws Exception {
    String topic = newName();
    nixie("topic", "create", topic);
    nixie("subscription", "create", topic + "/Subscriptions/picky");
    var rules =
        closeLater(builder.ruleManager().topicName(topic).subscriptionName("picky").buildClient());
    rules.deleteRule("$Default");
    rules.createRule(
        "large",
        new CreateRuleOptions(new SqlRuleFilter("total > 100"))
            .setAction(new SqlRuleAction("SET tier = 'gold'")));
    rules.createRule(
        "urgent", new CreateRuleOptions(new CorrelationRuleFilter().setLabel("urgent")));
    assertEquals(
        List.of("large", "urgent"),
        rules.listRules().stream().map(RuleProperties::getName).toList());

    var large = new ServiceBusMessage("large");
    large.getApplicationProperties().put("total", 500);
    closeLater(builder.sender().topicName(topic).buildClient())
        .sendMessages(
            List.of(
                new ServiceBusMessage("plain"),
                large,
                new ServiceBusMessage("urgent").setSubject("urgent")));
    var messages =
        take(closeLater(manual().topicName(topic).subscriptionName("picky").buildClient()), 2);
    assertEquals(List.of("large", "urgent"), texts(messages));
    assertEquals("gold", messages.get(0).getApplicationProperties().get("tier"));
  }
}
