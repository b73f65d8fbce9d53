"""A program that serves the folder it is given on 127.0.0.1, and prints its port."""

import re
import sys
import zlib
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


class Ranges(BaseHTTPRequestHandler):
    """Serves a folder. While NAME.down exists, the second half of NAME is refused.

    While NAME.unversioned exists, NAME has no ETag.
    """

    def __init__(self, folder, *arguments):
        self.folder = folder
        super().__init__(*arguments)

    def do_GET(self):
        path = self.folder / self.path.partition("?")[0].lstrip("/")
        if not path.is_file():
            return self.send_error(404)
        whole = body = path.read_bytes()
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if asked:
            first, last = int(asked[1]), min(int(asked[2]), len(whole) - 1)
            body = whole[first : last + 1]
            if first > len(whole) / 2 and path.with_suffix(".down").exists():
                return self.send_error(403)
        self.send_response(206 if asked else 200)
        if asked:
            self.send_header("Content-Range", f"bytes {first}-{last}/{len(whole)}")
        self.send_header("Content-Length", len(body))
        self.send_header("Accept-Ranges", "bytes")
        if not path.with_suffix(".unversioned").exists():
            self.send_header("ETag", f'"{zlib.crc32(whole)}"')
        self.end_headers()
        return self.wfile.write(body if self.command == "GET" else b"")

    do_HEAD = do_GET

    def log_message(self, *arguments):
        pass


if __name__ == "__main__":
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Ranges, Path(sys.argv[1]))) as server:
        print(server.server_port, flush=True)
        server.serve_forever()
