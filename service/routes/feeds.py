"""Routes that set, read, run and delete the feeds of a catalogue."""

from service.http.routing import guarded_router

router = guarded_router("Feeds")
