import threading
from contextlib import ExitStack, closing

from drivers.recording import Arrival, Notice, Recorder
from drivers.transports.address import open_link, parse_address
from hil.live.inbox import Inbox, SharedReader
from hil.live.sources import LiveSource
from tests.hil.live.rig import PATIENCE_S, wait_for


def test_a_full_queue_or_a_lost_peer_holds_up_no_other_link_and_loses_nothing(tmp_path):
    recorder, threads = Recorder(tmp_path, ["a", "b"], {}), set()
    write = recorder.write

    def noting(*entries):
        threads.add(threading.current_thread().name)
        return write(*entries)

    def recorded(index):
        return b"".join(each.read_bytes() for each in tmp_path.glob(f"{index}-*.bin"))

    recorder.write = noting
    inbox, entries = Inbox(recorder, queue_bytes=10), []
    shared = SharedReader(inbox)
    with ExitStack() as stack:
        senders = []
        for index in range(2):
            address = parse_address("zmq+tcp://127.0.0.1:0?socket=push", sending=True)
            senders.append(stack.enter_context(ExitStack()))
            senders[-1].link = link = senders[-1].enter_context(open_link(address))
            source = stack.enter_context(closing(LiveSource(index, parse_address(link.url))))
            source.start(inbox, shared)
            assert link.write(b"0", PATIENCE_S)
        wait_for(lambda: len(shared._loans) == 2)
        stack.callback(inbox.stop_waiting)

        for data in (b"1" * 10, b"2", b"3"):
            senders[0].link.write(data, PATIENCE_S)
            wait_for(lambda: len(recorded(0)) == 11)
        senders[1].link.write(b"x", PATIENCE_S)
        wait_for(lambda: recorded(1) == b"0x")
        senders[1].close()

        def is_all_there():
            entries.extend(inbox.take(0.01))
            own = b"".join(e.data for e in entries if isinstance(e, Arrival) and e.source == 0)
            lost = [e.source for e in entries if isinstance(e, Notice) and e.kind == "link_lost"]
            return own == recorded(0) == b"0" + b"1" * 10 + b"23" and lost == [1]

        wait_for(is_all_there)
    inbox.close()
    assert "links" in threads
    assert not shared._loans
