"""`nixie config` against a running broker."""

import json
from pathlib import Path

import pytest
from running import TOP, run_nixie
from transcript import run_transcript

HERE = Path(__file__).parent


def rule(name, **properties):
    return {"Name": name, "Properties": properties}


EVERYTHING = {
    "Queues": [
        {"Name": "a/ring", "Properties": {"ForwardTo": "b", "EnablePartitioning": True}},
        {"Name": "b", "Properties": {"ForwardTo": "a/ring", "Status": "SendDisabled"}},
        {
            "Name": "orders",
            "Properties": {
                "UserMetadata": 'é \x1b[31m "x"',
                "DeadLetterRetention": "P7D",
                "PoisonHandling": {"MaxRetryCycles": 1, "RetryCycleBackoff": 1.5},
                "DeadLetterPoisonHandling": {},
            },
        },
    ],
    "Topics": [
        {
            "Name": "t",
            "Subscriptions": [
                {"Name": "none", "Rules": "None"},
                {
                    "Name": "some",
                    "Properties": {"RequiresSession": True},
                    "Rules": [
                        rule(
                            "a",
                            FilterType="Correlation",
                            CorrelationFilter={"Properties": {"n": {"Type": "long", "Value": "1"}}},
                        ),
                        rule("b", FilterType="False", Action={"SqlExpression": "SET x = 1"}),
                    ],
                },
            ],
        }
    ],
}


def apply(broker, config, *words, command="apply", **options):
    return broker.run("config", command, "-", *words, input=json.dumps(config), **options)


def exported(broker, *words):
    return json.loads(broker.cli("config", "export", *words))


def test_applying_gives_what_a_start_gives_and_an_export_gives_the_file_back(broker, start_broker):
    assert "\x1b" not in apply(broker, EVERYTHING).stdout
    assert exported(broker.restart(kill=True)) == EVERYTHING
    assert exported(start_broker(EVERYTHING)) == EVERYTHING
    assert apply(broker, EVERYTHING).stdout == "0 created, 0 updated, 6 unchanged.\n"

    through_azures_api = exported(broker, "--admin-api")
    assert list(through_azures_api["Queues"].pop()["Properties"]) == ["UserMetadata"]
    assert through_azures_api == EVERYTHING | {"Queues": EVERYTHING["Queues"][:-1]}


def test_a_diff_changes_nothing_and_says_just_what_applying_then_does(start_broker):
    broker = start_broker(EVERYTHING)
    new_rule = rule("B", FilterType="True")
    wanted = {
        "Queues": [{"Name": "b"}, {"Name": "ORDERS", "Properties": {"PoisonHandling": False}}],
        "Topics": [{"Name": "t", "Subscriptions": [{"Name": "none", "Rules": [new_rule]}]}],
    }
    diff = json.loads(apply(broker, wanted, "--json", "--check", command="diff", status=1).stdout)
    assert exported(broker) == EVERYTHING
    assert (diff["created"], diff["updated"], diff["unchanged"]) == (0, 3, 1)
    assert diff["not_in_file"] == ["a/ring", "t/Subscriptions/some"]
    assert diff["changes"][0]["settings"] == [{"name": "ForwardTo", "from": "a/ring", "to": ""}]
    assert diff["changes"][2]["rules"] == [
        {"name": "B", "from": None, "to": {"FilterType": "True"}}
    ]

    assert json.loads(apply(broker, wanted, "--json").stdout) == diff
    apply(broker, wanted, "--check", command="diff")
    paused = {"Name": "b", "Properties": {"Status": "SendDisabled"}}
    assert exported(broker)["Queues"][1:] == [paused, {"Name": "orders"}]


@pytest.mark.parametrize(
    "properties, cause",
    [
        ({"RequiresSession": True}, "queue 'q': RequiresSession differs"),
        ({"ForwardTo": "nowhere"}, "queue 'q': ForwardTo names 'nowhere', which does not exist"),
        ({"MaxDeliveryCuont": 3}, "queue 'q': The key 'MaxDeliveryCuont' is unknown;"),
        ({"DeadLetteringOnFilterEvaluationExceptions": True}, "is not a setting of a queue."),
        ({"MaxMessageSizeInKilobytes": 2048}, "queue 'q': MaxMessageSizeInKilobytes must be at"),
    ],
)
def test_a_file_that_cannot_be_applied_changes_nothing(start_broker, properties, cause):
    broker = start_broker({"Queues": [{"Name": "q"}]}, "--tier", "standard")
    wanted = {"Queues": [{"Name": "a"}, {"Name": "q", "Properties": properties}]}
    for command in "diff", "apply":
        assert cause in apply(broker, wanted, command=command, status=1).stderr
    assert exported(broker)["Queues"] == [{"Name": "q"}]


def test_a_key_that_may_only_listen_exports_but_applies_nothing(start_broker):
    broker = start_broker({"Queues": [{"Name": "q"}]})
    key = json.loads(broker.cli("key", "create", "reader", "--rights", "listen", "--json"))
    string = broker.connection_string.replace("RootManageSharedAccessKey", "reader")
    as_reader = ["--connection-string", string.replace(broker.key, key["primary"])]
    assert "Manage" in apply(broker, {"Queues": [{"Name": "r"}]}, *as_reader, status=1).stderr
    assert exported(broker, *as_reader) == {"Queues": [{"Name": "q"}], "Topics": []}


def test_a_namespace_of_more_than_one_page_is_exported_whole(start_broker):
    config = {"Queues": [{"Name": f"q{number:05}"} for number in range(10_001)], "Topics": []}
    assert exported(start_broker(config)) == config


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_portals_template_and_the_lists_of_az_give_one_namespace(
    start_broker, broker, tmp_path, encoding
):
    for name in "arm-export.json", "arm-parameters.json", "az-lists.json":
        text = (HERE / name).read_text().replace("\n", "\r\n")
        (tmp_path / name).write_bytes(text.encode(encoding))
    template = [tmp_path / "arm-export.json", "--parameters", tmp_path / "arm-parameters.json"]
    started = start_broker(None, "--config", *template)
    assert "authorizationrules is passed over" in started.log()
    broker.cli("config", "apply", tmp_path / "az-lists.json")
    assert exported(broker) == exported(started)
    assert broker.run("config", "diff", *template, "--check").stdout.endswith("5 unchanged.\n")

    broker.cli("send", "events", "x", "-p", "total:=5")
    broker.cli("send", "events", "x", "-p", "total:=5000")
    assert broker.stats("events/Subscriptions/large")["active"] == 1
    assert broker.stats("eu/audit")["active"] == 2


def test_a_parameter_file_gives_values_and_names_what_the_template_lacks(broker, tmp_path):
    template = {
        "parameters": {"name": {"type": "string", "defaultValue": "a"}},
        "resources": [
            {
                "type": "Microsoft.ServiceBus/namespaces/queues",
                "name": "[format('n/{0}', parameters('name'))]",
            }
        ],
    }
    path = tmp_path / "parameters.json"
    for parameters, status, said in [
        ({"Name": {"value": "b"}}, 0, "+ queue b\n"),
        ({"name": {"reference": {"secretName": "s"}}}, 1, "'name' is in a key vault"),
        ({"nmae": {"value": "b"}}, 1, "parameters.json: The template has no parameter 'nmae'"),
    ]:
        path.write_text(json.dumps({"parameters": parameters}))
        done = apply(broker, template, "--parameters", f"@{path}", command="diff", status=status)
        assert said in done.stdout + done.stderr


def test_a_start_in_the_standard_tier_checks_the_file_before_it_makes_a_folder(tmp_path):
    config = json.dumps({"Queues": [{"Name": "q", "Properties": {"MaxSizeInMegabytes": 10240}}]})
    words = ["--data", tmp_path / "data", "--listen", "127.0.0.1:0", "--tier", "standard"]
    done = run_nixie("serve", *words, "--config", "-", input=config, status=1)
    assert "queue 'q': MaxSizeInMegabytes" in done.stderr and not (tmp_path / "data").exists()


def test_the_manuals_example_runs_as_printed(broker, tmp_path):
    assert run_transcript(TOP / "docs/migrating.md", broker, tmp_path) >= 4
