"""A TCP relay on loopback, whose connections can be cut and delayed."""

import asyncio
import threading
import time
from contextlib import suppress


class Relay:
    """Passes connections from its own `port` to another. It runs on a thread of its own."""

    def __init__(self, port, target_port):
        self.port, self._target_port = port, target_port
        self._writers = set()
        self._delay_seconds = self._delayed_until = 0
        self._loop = asyncio.new_event_loop()
        self._server = self._loop.run_until_complete(asyncio.start_server(self._serve, "127.0.0.1", port))
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def cut(self):
        """Reset every connection, and lose what was on its way. Returns how many there were."""

        async def reset_all():
            for writer in self._writers:
                writer.transport.abort()
            return len(self._writers) // 2

        return asyncio.run_coroutine_threadsafe(reset_all(), self._loop).result()

    def delay(self, by_seconds, for_seconds):
        """In both directions."""
        self._delay_seconds, self._delayed_until = by_seconds, time.monotonic() + for_seconds

    def close(self):
        self._loop.call_soon_threadsafe(self._server.close)
        self.cut()

    async def _serve(self, reader, writer):
        writers = {writer}
        with suppress(OSError):
            target_reader, target_writer = await asyncio.open_connection("127.0.0.1", self._target_port)
            writers.add(target_writer)
            self._writers |= writers
            await asyncio.gather(self._pass(reader, target_writer), self._pass(target_reader, writer))
        self._writers -= writers
        for each in writers:
            each.transport.abort()

    async def _pass(self, reader, writer):
        try:
            while data := await reader.read(1 << 20):
                if time.monotonic() < self._delayed_until:
                    await asyncio.sleep(self._delay_seconds)
                writer.write(data)
                await writer.drain()
        finally:
            writer.close()
