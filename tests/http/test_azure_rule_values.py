"""A rule's values come back as they were given, in the form that each SDK can read."""

import pytest
from azure_client import INSTANCE, elements, entry

RULE = "t/Subscriptions/s/Rules/r"
GIVEN = {
    "zoneless": ("dateTime", "2030-01-02T03:04:05"),
    "fine": ("dateTime", "2030-01-02T03:04:05.1234567Z"),
    "offset": ("dateTime", "2030-01-02T03:04:05.5+02:00"),
    "large": ("long", "9007199254740993"),
    "small": ("long", "2"),
    "ratio": ("double", "0.123456789"),
    "wait": ("duration", "PT1M"),
}
AS_GO_READS = GIVEN | {
    "zoneless": ("dateTime", "2030-01-02T03:04:05Z"),
    "large": ("int", "9007199254740993"),
    "small": ("int", "2"),
    "wait": ("string", "PT1M"),
}


def description(values):
    pairs = "".join(
        f"<KeyValueOfstringanyType><Key>{key}</Key>"
        f'<Value i:type="d6p1:{kind}">{text}</Value></KeyValueOfstringanyType>'
        for key, (kind, text) in values.items()
    )
    return f'<Filter i:type="CorrelationFilter">{elements(Properties=pairs)}</Filter>'


def read(azure, agent="azsdk-net-Messaging.ServiceBus/7"):
    reply = azure.call("GET", RULE, headers={"User-Agent": agent})
    return {
        key.text: (value.get(f"{{{INSTANCE}}}type").removeprefix("d6p1:"), value.text)
        for key, value in reply.xml.findall(".//{*}KeyValueOfstringanyType")
    }


def save(azure, agent, values):
    headers = {"User-Agent": agent, "If-Match": "*"}
    assert azure.call("PUT", RULE, entry("Rule", description(values)), headers).status == 200


@pytest.fixture(autouse=True)
def rule(azure):
    azure.create("t", "Topic")
    azure.create("t/Subscriptions/s", "Subscription")
    azure.create(RULE, "Rule", description(GIVEN))


def test_each_sdk_gets_the_values_in_types_that_it_reads(azure, broker):
    broker.restart()
    assert read(azure) == read(azure, "azsdk-python-servicebus/7") == GIVEN
    assert read(azure, "azsdk-go-azsbadmin/v1") == read(azure, "app azsdk-js-x/7") == AS_GO_READS


@pytest.mark.parametrize("sdk", ["go", "js", "java", "python", "net"])
def test_a_value_that_was_really_changed_is_saved(azure, sdk):
    changed = {
        "zoneless": ("dateTime", "2030-01-02T03:04:06"),
        "fine": ("dateTime", "2030-01-02T03:04:05.1244567Z"),
        "offset": ("dateTime", "2030-01-02T03:04:05.5+03:00"),
        "large": ("long", "9007199254740994"),
        "small": ("string", "3"),
        "ratio": ("double", "0.123456"),
        "wait": ("string", "PT2M"),
    }
    save(azure, f"azsdk-{sdk}-servicebus/1", changed)
    assert read(azure) == changed


def test_a_client_that_has_every_type_may_change_the_type_alone(azure):
    changed = GIVEN | {"small": ("int", "2"), "wait": ("string", "PT1M")}
    save(azure, "azsdk-net-Messaging.ServiceBus/7", changed)
    assert read(azure) == changed


def test_a_time_that_is_kept_as_text_still_matches_as_a_time(azure):
    save(azure, "curl", {"at": GIVEN["zoneless"]})
    assert azure.call("DELETE", "t/Subscriptions/s/Rules/$Default").status == 200
    for second in ("04", "05"):
        azure.send("t", second, {"at": f'"Wed, 02 Jan 2030 03:04:{second} GMT"'})
    assert azure.take("t/Subscriptions/s").body == b"05"
