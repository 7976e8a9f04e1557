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
import com.azure.messaging.servicebus.administration.models.TrueRuleFilter;
import java.time.Duration;
import java.util.Date;
import java.util.List;
import java.util.Map;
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
  @EnabledIfEnvironmentVariable(named = "NIXIE_ON_443", matches = "true")
  void aRuleThatIsReadAndSavedKeepsTheTypesOfItsValues() throws Exception {
    String topic = newName();
    nixie("topic", "create", topic);
    nixie("subscription", "create", topic + "/Subscriptions/s");
    var rules =
        closeLater(builder.ruleManager().topicName(topic).subscriptionName("s").buildClient());
    Map<String, Object> values = Map.of("large", 1L << 60, "count", 7, "at", new Date(1234567));
    var filter = new CorrelationRuleFilter();
    filter.getProperties().putAll(values);
    rules.deleteRule("$Default");
    rules.createRule("values", new CreateRuleOptions(filter));

    List<String> before = linesOfRule(topic);
    assertTrue(before.contains("\"Type\": \"dateTime\""), before.toString());
    admin().updateRule(topic, "s", admin().getRule(topic, "s", "values"));
    assertEquals(before, linesOfRule(topic));
  }

  /** Sorted, since this SDK saves a filter's properties in an order of its own. */
  private static List<String> linesOfRule(String topic) throws Exception {
    String json = nixie("rule", "show", topic, "s", "values", "--json");
    return json.replace(",", "").lines().map(String::strip).sorted().toList();
  }

  @Test
  void aTrueFilterThatTheRuleManagerSendsAsSqlStaysSql() throws Exception {
    String topic = newName();
    nixie("topic", "create", topic);
    nixie("subscription", "create", topic + "/Subscriptions/s");
    var rules =
        closeLater(builder.ruleManager().topicName(topic).subscriptionName("s").buildClient());
    rules.createRule("always", new CreateRuleOptions(new SqlRuleFilter("1=1")));
    assertEquals(
        List.of(TrueRuleFilter.class, SqlRuleFilter.class),
        rules.listRules().stream().map(rule -> rule.getFilter().getClass()).toList());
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
