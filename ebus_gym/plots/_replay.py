"""What both models' replays share: the controls, and how a day's data gets into the page."""

import base64
import json
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from string import Template
from typing import Any

_ASSETS = Path(__file__).parent / "assets"


def asset(name: str) -> str:
    return (_ASSETS / name).read_text("utf-8")


def replay_html(template: str, scripts: Sequence[str], data: Mapping[str, Any], seed: int) -> str:
    """The scripts run as one, after player.js, which gives them `data`. It is packed, so no name can be markup."""
    packed = base64.b64encode(zlib.compress(json.dumps(data, separators=(",", ":")).encode())).decode()
    script = "\n".join(map(asset, ("player.js", *scripts)))
    body = Template(asset(template)).substitute(seed=seed, controls=asset("player.html"))
    return (
        f'{body}<script id="replay-data" type="text/plain">{packed}</script>\n<script type="module">\n{script}</script>'
    )
