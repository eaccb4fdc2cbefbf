from agent.model.events import Started
from agent.net.uplink import BACKLOG_BATCHES, LOCAL, Rewind, Uplink, uplink_codec
from agent.wire.codec import seal, unseal

CODEC = uplink_codec(2)


def reporting(bench, batches):
    uplink = Uplink(bench.identity(), bench.endpoint(), 2, (Started,), print)
    bench.stack.callback(uplink.close)
    for number in range(batches):
        uplink.report(float(number), [Started(1)])
    return uplink


def numbers(bench):
    return [CODEC.decode(unseal(data, LOCAL)).number for _, data in bench.messages]


async def test_only_the_newest_batches_wait_for_an_absent_observer(bench):
    reporting(bench, BACKLOG_BATCHES + 50)
    bench.listen()
    await bench.until(lambda: len(bench.messages) == BACKLOG_BATCHES)
    assert numbers(bench) == list(range(50, BACKLOG_BATCHES + 50))


async def test_batches_that_were_sent_can_be_asked_for_again(bench):
    listener, _ = bench.listen()
    reporting(bench, 4)
    await bench.until(lambda: len(bench.messages) == 4)
    listener.reply(bench.route, seal(CODEC.encode(Rewind(2)), LOCAL))
    await bench.until(lambda: len(bench.messages) == 6)
    assert numbers(bench) == [0, 1, 2, 3, 2, 3]


async def test_what_was_sent_long_ago_is_not_kept(bench):
    listener, _ = bench.listen()
    uplink = reporting(bench, 4)
    await bench.until(lambda: len(bench.messages) == 4)
    for now in (100.0, 101.0):
        uplink.report(now, [Started(1)])
    listener.reply(bench.route, seal(CODEC.encode(Rewind(0)), LOCAL))
    await bench.until(lambda: len(bench.messages) >= 8)
    assert numbers(bench) == [0, 1, 2, 3, 4, 5, 4, 5]
