"""The parts of JSON Lines manifests, and of Lhotse's in particular."""

import json


def json_lines(*records):
    """Return the text of a JSON Lines file."""
    return "".join(json.dumps(record) + "\n" for record in records)


def lhotse_recording(name, channels=(0,)):
    """Return the record of the file `audio/NAME.wav`."""
    source = {"type": "file", "channels": channels, "source": f"audio/{name}.wav"}
    return {"id": name, "sources": [source]}


def lhotse_supervision(name, text, **fields):
    """Return a supervision of the first second of the recording `name`, with `fields` changed."""
    defaults = {
        "id": name,
        "recording_id": name,
        "start": 0,
        "duration": 1,
        "channel": 0,
        "text": text,
    }
    return defaults | fields
