"""The deployment file, its keys, and what is exported from it."""

import shutil
import subprocess

import pytest
import yaml

from blockpost.runtime.deployment.file import read_deployment
from blockpost.runtime.deployment.keys import Keys, make_keys
from blockpost.topology.errors import InputError

from support.commands import BLOCKPOST, blockpost
from support.hosts import CLIENTS, NODES, trains, write_deployment
from support.marks import ROOT
from support.scenarios import table

ADDRESSES = {name: f"192.0.2.{number}" for number, name in enumerate(NODES, 1)}


@pytest.fixture
def path(tmp_path):
    return write_deployment(tmp_path, trains(2), 1, CLIENTS, ADDRESSES)


def test_a_first_file_is_valid_and_is_never_overwritten(tmp_path):
    assert blockpost("deploy", "init", "single-line", cwd=tmp_path).returncode == 0
    deployment = read_deployment(tmp_path / "deployment.toml").deployment
    assert ([*deployment.addresses], deployment.keys) == (["field", "comms-a", "main"], None)
    assert "already exists" in blockpost("deploy", "init", "cmk", cwd=tmp_path).stderr


def test_the_documented_file_is_valid(tmp_path):
    page = (ROOT / "docs" / "reference/deployment-file.md").read_text()
    (path := tmp_path / "deployment.toml").write_text(page.split("```toml")[1].split("```")[0])
    assert read_deployment(path).deployment.clients == {"desk": True, "wall": False}


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("format = 1", "format = 2", "has format = 2"),
        ('scenario = "scenario.toml"', 'scenario = "cmc"', "did you mean 'cmk'"),
        ('host = "main"', 'host = "mian"', r"line \d+, node: .*did you mean 'main'"),
        ('[[node]]\nname = "main"', '[[node]]\nname = "field"', r"there is no \[\[node\]\] for main"),
        ("192.0.2.2", "127.0.0.1", "the other hosts cannot reach it"),
        ("192.0.2.2", "0.0.0.0", "give that as listen"),
        ('name = "wall"', 'name = "Main"', "there is already a node or a client 'Main'"),
        ('name = "wall"', 'name = "../wall"', r"line \d+, client: name"),
        ('may = "command"', 'might = "command"', "might"),
        ("speed = 1", "speed = 0", "speed"),
        ("speed = 1", 'until = "05:00"', "until: 05:00 is before the scenario starts, at 05:58"),
    ],
)
def test_a_mistake_is_named(path, right, wrong, message):
    path.write_text(path.read_text().replace(right, wrong))
    with pytest.raises(InputError, match=f"(?s)deployment.toml.*{message}"):
        read_deployment(path)


def test_off_loopback_a_node_does_not_start_without_its_keys(path):
    path.write_text(path.read_text().replace(CLIENTS, ""))
    shutil.rmtree(path.with_name("keys"))
    done = blockpost("node", "main", "--deployment", path)
    assert (done.returncode, "`blockpost deploy keys" in done.stderr) == (2, True)


def test_secrets_are_private_and_keys_are_never_replaced(path):
    keys = path.with_name("keys")
    secret = (keys / "main.key_secret").read_text()
    assert (keys / "main.key_secret").stat().st_mode & 0o077 == 0
    path.write_text(path.read_text() + table("client", name="visitor"))
    deployment = read_deployment(path).deployment
    assert make_keys(deployment) == ["visitor"]
    assert (keys / "main.key_secret").read_text() == secret
    shutil.copy(keys / "wall.key", keys / "main.key")
    with pytest.raises(InputError, match="are not a pair"):
        Keys(deployment, "main", [])


def assert_stands_alone(folder, name, path):
    deployment = read_deployment(folder / "deployment.toml").deployment
    assert deployment.terms == read_deployment(path).deployment.terms
    assert Keys(deployment, name, [*NODES, "desk", "wall"]).are_used
    assert [secret.stem for secret in folder.glob("keys/*.key_secret")] == [name]


def check_with(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed, so the export was only read back")
    done = subprocess.run([program, *arguments], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")


def test_each_host_gets_its_units_and_no_secret_of_another(path, tmp_path):
    assert blockpost("deploy", "systemd", path, "--out", tmp_path / "out", "--program", BLOCKPOST).returncode == 0
    for name in NODES:
        assert_stands_alone(tmp_path / "out" / name / "etc/blockpost", name, path)
    units = sorted(tmp_path.glob("out/*/etc/systemd/system/*.service"))
    assert f"ExecStart={BLOCKPOST} node main --deployment /etc/blockpost/deployment.toml" in units[-1].read_text()
    check_with("systemd-analyze", "verify", *units)


def test_each_container_gets_its_own_folder_and_publishes_only_on_loopback(path, tmp_path):
    out = tmp_path / "out"
    assert blockpost("deploy", "compose", path, "--out", out).returncode == 0
    services = yaml.safe_load((out / "compose.yaml").read_text())["services"]
    assert [*services] == NODES
    for name, service in services.items():
        assert_stands_alone(out / service["volumes"][0].split(":")[0], name, path)
        assert service["ports"][0].startswith("127.0.0.1:")
    check_with("docker-compose", "--file", out / "compose.yaml", "config", "--quiet")
