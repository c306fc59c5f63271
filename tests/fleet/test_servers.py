"""Redis in trouble, and its other forms: Valkey, TLS with a password, and a cluster."""

import shutil
import signal
import subprocess
import time

import pytest

from harness import HOST, all_in, eventually, free_port, start_outage, traffic

DOWN, UP = "fleet store unavailable", "fleet store connected"


@pytest.mark.parametrize("trouble", ["down at start-up", "killed", "frozen"])
def test_calls_go_on_without_redis_and_sharing_resumes(world, redis, upstream, trouble):
    if trouble == "down at start-up":
        redis.kill()
    gateways = world.gateways(3, redis.url, upstream.url)
    if trouble == "frozen":
        redis.child.send_signal(signal.SIGSTOP)
    else:
        redis.kill()

    # A call that waited for a frozen Redis would take 2 s.
    statuses = traffic(gateways, 3)
    assert set(statuses) == {200} and len(statuses) > 30
    upstream.down = True
    gateways[0].trip()
    gateways[1].trip()
    time.sleep(1.5)
    assert [gateway.call() for gateway in gateways] == [503, 503, 500]

    if trouble == "frozen":
        redis.child.send_signal(signal.SIGCONT)
    else:
        redis.start()
    eventually(all_in("open", gateways), within=5)
    for gateway in gateways:
        eventually(lambda gateway=gateway: UP in gateway.log().split(DOWN)[-1])
        assert gateway.log().count(DOWN) == 1


def test_a_gateway_starts_and_stops_promptly_while_redis_is_frozen(world, redis, upstream):
    redis.child.send_signal(signal.SIGSTOP)
    [gateway] = world.gateways(1, redis.url, upstream.url)
    assert gateway.call() == 200 and DOWN not in gateway.log()
    gateway.child.terminate()
    assert gateway.child.wait(timeout=1) == 0
    assert "panic" not in gateway.log()


@pytest.mark.parametrize("trouble", ["flushed", "restarted"])
def test_an_outage_is_shared_again_after_redis_forgets_it(world, redis, upstream, trouble):
    gateways = world.gateways(3, redis.url, upstream.url)
    start_outage(upstream, gateways)
    if trouble == "flushed":
        redis.cli("FLUSHALL")
    else:
        redis.kill()
        redis.start()
    [new] = world.gateways(1, redis.url, upstream.url)
    eventually(all_in("open", [*gateways, new]), within=3)


@pytest.mark.parametrize("write", [("SET", "nonsense"), ("SET", "x" * 100_000), ("LPUSH", "a")])
def test_an_unreadable_value_is_ignored_logged_once_and_replaced(world, redis, upstream, write):
    redis.cli(write[0], f"faultline:{{v1}}:breaker:api/{upstream.address}", write[1])
    redis.cli(write[0], "faultline:{v1}:force:api", write[1])
    gateways = world.gateways(3, redis.url, upstream.url)
    assert set(traffic(gateways, 0.7)) == {200}
    start_outage(upstream, gateways)
    assert gateways[2].log().count("unreadable fleet value") == 2
    assert DOWN not in gateways[2].log()


def share_an_outage_and_its_end(upstream, gateways):
    start_outage(upstream, gateways)
    assert gateways[2].call() == 503
    upstream.down = False
    eventually(lambda: gateways[2].call() == 200)
    eventually(all_in("closed", gateways), within=1)


def test_valkey(world, upstream):
    if not shutil.which("valkey-server"):
        pytest.skip("valkey-server is not installed")
    url = world.redis(program="valkey-server").url
    share_an_outage_and_its_end(upstream, world.gateways(3, url, upstream.url, open_for="2s"))


def test_an_acl_user_with_only_the_documented_rights(world, redis, upstream):
    commands = ["+exists", "+eval", "+pttl", "+getrange", "+set", "+del"]
    redis.cli("ACL", "SETUSER", "fleet", "on", ">hunter2", "~faultline:*", *commands)
    url = f"redis://fleet:hunter2@{HOST}:{redis.port}"
    gateways = world.gateways(3, url, upstream.url, open_for="2s")
    share_an_outage_and_its_end(upstream, gateways)
    assert not any(DOWN in gateway.log() for gateway in gateways)


def test_replicas_whose_clocks_are_years_apart(world, redis, upstream):
    gateways = []
    for offset in ["-3y", "+0", "+3y"]:
        # The wrapper would outlive a kill of its child, so only its library is used.
        library = subprocess.check_output(["faketime", "-f", "+0", "printenv", "LD_PRELOAD"])
        env = {"LD_PRELOAD": library.decode().strip(), "FAKETIME": offset}
        env["FAKETIME_DONT_FAKE_MONOTONIC"] = "1"
        gateways += world.gateways(1, redis.url, upstream.url, open_for="2s", env=env)
    assert len({gateway.log()[:4] for gateway in gateways}) == 3
    share_an_outage_and_its_end(upstream, gateways)


def test_tls_with_a_password_that_reaches_no_log(world, upstream, tmp_path):
    key, certificate = str(tmp_path / "key.pem"), str(tmp_path / "certificate.pem")
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=redis"
    request += f" -addext subjectAltName=IP:{HOST} -addext basicConstraints=CA:FALSE"
    files = ["-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *files], check=True, capture_output=True)
    options = ["--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]
    redis = world.redis(*options, "--requirepass", "hunter2/@", tls=True)

    url = f"rediss://:hunter2%2F%40@{HOST}:{redis.port}"
    untrusting = {"RUST_LOG": "trace"}
    env = untrusting | {"SSL_CERT_FILE": certificate}
    gateways = world.gateways(3, url, upstream.url, open_for="2s", env=env)
    share_an_outage_and_its_end(upstream, gateways)

    # This server quotes the arguments of a HELLO in its error.
    quoting = world.redis("--rename-command", "HELLO", "")
    for bad, settings, reason in [
        (url, untrusting, "certificate"),
        (url.replace("%2F", ""), env, "authentication"),
        (f"redis://:hunter2@{HOST}:{quoting.port}?protocol=resp3", env, "HELLO"),
    ]:
        gateways += world.gateways(1, bad, upstream.url, env=settings)
        gateways[-1].wait_for(DOWN)
        assert reason in gateways[-1].log().split(DOWN)[1].splitlines()[0]
        assert gateways[-1].call() == 200
    assert not any("hunter2" in gateway.log() for gateway in gateways)


def test_a_cluster_from_any_node_and_after_a_failover(world, upstream):
    options = "--cluster-enabled yes --cluster-node-timeout 1500 --repl-diskless-sync-delay 0"
    nodes = [world.redis(*options.split(), "--cluster-port", str(free_port())) for _ in range(6)]
    addresses = [f"{HOST}:{node.port}" for node in nodes]
    nodes[0].cli("--cluster", "create", *addresses, "--cluster-replicas", "1", "--cluster-yes")
    eventually(lambda: all("cluster_state:ok" in node.cli("CLUSTER", "INFO") for node in nodes))
    eventually(lambda: all("link_status:up" in node.cli("INFO") for node in nodes[3:]))

    gateways = [world.gateways(1, node.url, upstream.url, open_for="2s")[0] for node in nodes]
    share_an_outage_and_its_end(upstream, gateways)
    assert not any(DOWN in gateway.log() for gateway in gateways)

    [owner] = [node for node in nodes[:3] if node.cli("DBSIZE") == "1"]
    owner.kill()
    for gateway in gateways:
        gateway.wait_for(UP, times=2)
    share_an_outage_and_its_end(upstream, gateways)
