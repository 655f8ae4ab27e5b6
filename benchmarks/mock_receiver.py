"""A chat service and a heartbeat service on loopback, for the drill and the tests."""

import json
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Handler(BaseHTTPRequestHandler):
    server: "MockReceiver"

    def do_POST(self) -> None:
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self._is_sent_on():
            return
        is_webhook = "text" in body
        status = self.server.status if is_webhook else self.server.notify_status
        if status == 200 and is_webhook:
            self.server.texts.append(body["text"])
        elif status == 200:
            self.server.notified.append(body)
        self._answer(status)

    def do_GET(self) -> None:
        if not self._is_sent_on():
            self.server.beats += 1
            self._answer(200)

    def _is_sent_on(self) -> bool:
        if is_old_address := bool(self.server.redirect) and self.path != "/moved":
            self._answer(self.server.redirect)
        return is_old_address

    def _answer(self, status: int) -> None:
        self.send_response(status)
        self.send_header("Content-Length", "0")
        if status == self.server.redirect:
            self.send_header("Location", "/moved")
        self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


class MockReceiver(ThreadingHTTPServer):
    def __init__(self, tls: ssl.SSLContext | None = None) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.status = self.notify_status = 200
        self.texts: list[str] = []  # that the webhook took
        self.notified: list[dict[str, str]] = []  # by Apprise: title, message and type
        self.beats = 0
        self.redirect = 0  # a status such as 301, with which it sends callers on
        place = f"{'s' if tls else ''}://127.0.0.1:{self.server_port}/secret"
        self.setting = f'webhook = "http{place}"'
        self.all_settings = f'{self.setting}\nnotify = ["json{place}"]\nheartbeat = "http{place}"'
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    @property
    def alerts(self) -> list[str]:
        """Each on its own, however they were batched."""
        return [line for text in self.texts for line in text.splitlines()]

    @property
    def news(self) -> list[str]:
        messages = [each["message"] for each in self.notified if each["type"] == "info"]
        return [line for message in messages for line in message.splitlines()]

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()
