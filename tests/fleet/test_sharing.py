"""Votes, probes and the operator's commands."""

import random
import time
from contextlib import closing

from harness import all_in, eventually, start_outage, traffic


def test_a_quorum_of_trips_makes_all_refuse_within_a_second(world, redis, upstream, capsys):
    gateways = world.gateways(4, redis.url, upstream.url)
    took = start_outage(upstream, gateways)
    with capsys.disabled():
        print(f"\nall refused {took:.2f} s after the second trip")
    assert took < 1
    assert [gateway.call() for gateway in gateways] == [503] * 4
    assert len(upstream.callers) == 10


def test_a_broken_replica_trips_no_other_however_often_it_restarts(world, redis, upstream):
    broken, sound = world.gateways(2, redis.url, upstream.url)
    upstream.broken_for = {broken.name}
    for _ in range(3):
        broken.trip()
        assert set(traffic([sound], 0.7)) == {200}
        broken.kill()
        broken.start()
    assert redis.cli("DBSIZE") == "1"
    eventually(lambda: redis.cli("DBSIZE") == "0", within=4)


def test_a_shared_trip_is_not_a_further_vote(world, redis, upstream):
    gateways = world.gateways(4, redis.url, upstream.url)
    start_outage(upstream, gateways)
    gateways[0].kill()
    redis.cli("FLUSHALL")
    upstream.down = False
    eventually(all_in("closed", gateways[2:]))
    assert set(traffic(gateways[2:], 1.5)) == {200}


def test_a_restarted_replica_refuses_its_first_call_and_resets_nothing(world, redis, upstream):
    gateways = world.gateways(3, redis.url, upstream.url)
    start_outage(upstream, gateways)
    for gateway in gateways:
        gateway.kill()
        gateway.start()
        assert gateway.call() == 503
    assert set(traffic(gateways, 1)) == {503}


def test_one_replica_probes_and_its_success_closes_all(world, redis, upstream):
    gateways = world.gateways(4, redis.url, upstream.url, open_for="2s")
    start_outage(upstream, gateways)
    eventually(lambda: 500 in traffic(gateways, 0.1))
    traffic(gateways, 1)
    assert len(upstream.callers) == 11
    upstream.down = False
    eventually(lambda: gateways[3].call() == 200)
    eventually(all_in("closed", gateways), within=1)
    assert len(upstream.callers) == 12


def test_another_takes_over_from_an_idle_prober_and_then_a_dead_one(world, redis, upstream):
    gateways = world.gateways(5, redis.url, upstream.url, open_for="2s")
    *voters, idle, dying, last = gateways
    start_outage(upstream, gateways)
    upstream.down, upstream.hangs_for = False, {dying.name}
    for holder in idle, dying:
        assert set(traffic([holder], 1.2)) == {503}
        eventually(all_in("half_open", [holder]))
    with closing(dying.send()):
        assert set(traffic([last], 2)) == {503}
        dying.kill()
    eventually(lambda: last.call() == 200, within=3)
    assert 'cause="probes_passed"' in last.log()
    eventually(all_in("closed", [*voters, idle]), within=1)


def test_each_endpoint_is_shared_by_itself_and_its_path_is_in_no_key(world, redis, upstream):
    dead = world.upstream()
    dead.down = True
    endpoints = f"{dead.url}/v3/s3cr3t", upstream.url
    voters = world.gateways(2, redis.url, *endpoints)
    traffic(voters, 2)
    [new] = world.gateways(1, redis.url, *endpoints)
    assert set(traffic([new], 0.5)) == {200}
    [key] = redis.cli("KEYS", "*").split()
    assert key.startswith(f"faultline:{{v1}}:breaker:api/{dead.address}#")
    assert "s3cr3t" not in key + redis.cli("GET", key)
    assert 0 < int(redis.cli("TTL", key)) <= 65


def test_an_operator_forces_the_fleet_open_and_closed_and_undoes_it(world, redis, upstream):
    gateways, key = world.gateways(2, redis.url, upstream.url), "faultline:{v1}:force:api"
    redis.cli("SET", key, "open")
    eventually(all_in("forced_open", gateways), within=1)
    assert set(traffic(gateways, 0.1)) == {503}
    upstream.down = True
    redis.cli("SET", key, "closed")
    eventually(all_in("forced_closed", gateways), within=1)
    assert set(traffic(gateways, 1)) == {500}
    redis.cli("DEL", key)
    eventually(all_in("closed", gateways), within=1)
    start_outage(upstream, gateways)


def command_rates(redis, replicas, during):
    """Commands a second from each replica: those sent, and with those that scripts run."""
    before, start = redis.commands(), time.monotonic()
    during()
    new = {name: count - before.get(name, 0) for name, count in redis.commands().items()}
    # Each write also runs an EXISTS, inside its script.
    sent = new["exists"] + new.get("eval", 0) - new.get("set", 0)
    return [count / replicas / (time.monotonic() - start) for count in (sent, sum(new.values()))]


def test_twenty_replicas_send_a_dead_upstream_a_fifth_of_the_calls(world, redis, capsys):
    shared, alone = world.upstream(), world.upstream()
    fleet = world.gateways(20, redis.url, shared.url, open_for="2s")
    loners = world.gateways(20, None, alone.url, open_for="2s")
    shared.down = alone.down = True

    def ten_periods():
        # The first replica gets 15 calls a second, and the nth gets an nth of that.
        weights, start = [15 / rank for rank in range(1, 21)], time.monotonic()
        order = random.Random(1).choices(range(20), weights, k=int(20 * sum(weights)))
        for number, replica in enumerate(order):
            time.sleep(max(0, start + number / sum(weights) - time.monotonic()))
            fleet[replica].call()
            loners[replica].call()

    healthy = command_rates(redis, 20, lambda: time.sleep(3))
    outage = command_rates(redis, 20, ten_periods)
    with capsys.disabled():
        print(f"\n{len(shared.callers)} calls in a fleet, and {len(alone.callers)} alone")
        for name, (sent, run) in [("healthy", healthy), ("in the outage", outage)]:
            print(f"{name}, each replica sent {sent:.1f} commands/s, and Redis ran {run:.1f}")
    assert len(shared.callers) * 5 <= len(alone.callers)
    assert healthy[1] < 5.5
