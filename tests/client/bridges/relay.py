"""A network between a bridge and its server, which can drop out."""

import contextlib
import select
import socket
import threading


class Relay:
    """While it is down, what was sent waits in it, as it would in the sender's system, and is delivered afterwards.

    That is, unless the sender has reset the connection meanwhile, and the relay is not `stubborn`.
    """

    def __init__(self, port):
        self.target, self.stubborn = port, False
        # Data for which this is true takes the network down.
        self.trips_on = None
        self.holding, self._up = 0, threading.Event()
        self._up.set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port, self._sockets = self._listener.getsockname()[1], []
        threading.Thread(target=self._accept, daemon=True).start()

    def release(self):
        self._up.set()

    def hang_up(self):
        for connection in self._sockets:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._sockets.append(self._listener)
        self.hang_up()
        self._listener.close()
        self.release()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._carry, args=(self._listener.accept()[0],), daemon=True).start()

    def _carry(self, near):
        with contextlib.suppress(OSError), near, socket.create_connection(("127.0.0.1", self.target)) as far:
            self._sockets.append(near)
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := (source := select.select([near, far], [], [])[0][0]).recv(1 << 16):
                if source is near and self.trips_on and self.trips_on(data):
                    self._hold(near, far, data)
                else:
                    (far if source is near else near).sendall(data)

    def _hold(self, near, far, data):
        self.trips_on, self.holding = None, 1
        self._up.clear()
        self._up.wait()
        try:
            if self.stubborn or not near.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                far.sendall(data)
        finally:
            self.holding = 0
