"""Writing, reading and deleting interactions, users, items and edges."""

from collections.abc import AsyncIterator, Iterable
from typing import Any, Unpack

from whyrec.client._batches import Records, bodies, rows_of, with_event_id
from whyrec.client._encoding import Id, keywords, segment
from whyrec.client._methods import Calls, call, listing
from whyrec.client._session import ClientError
from whyrec.client.results import Edge, Interaction, Item, User
from whyrec.client.rules import InteractionFilter


class RecordCalls(Calls):
    """The client's methods for interactions, users, items and edges."""

    @call
    async def add_interactions(self, records: Records) -> int:
        """Store interactions, and return how many.

        Each is `{user_id, item_id, type?, weight?, rating?, timestamp?, event_id?, basket_id?, revenue?, currency?,
        recommendation_id?, query?, own_only?}`. One with no timestamp, event id or basket id is given an event id, so
        that each call makes a new event and the client's own retries do not.
        """
        return await self._write("/interactions", map(with_event_id, rows_of(records)))

    @call
    async def add_users(self, records: Records) -> int:
        """Store `{user_id, ignored?, features?}` records. A data frame's other columns are features."""
        return await self._write("/users", rows_of(records, ["user_id", "ignored"]))

    @call
    async def add_items(self, records: Records) -> int:
        """Store records with the fields of `POST /items`. A frame's other columns are features."""
        fields = [
            "item_id",
            "title",
            "hidden",
            "available",
            "parent_id",
            "available_from",
            "available_until",
            "described",
        ]
        return await self._write("/items", rows_of(records, fields))

    @call
    async def add_user_edges(self, records: Records) -> int:
        """Store friendships, as `{source, target, weight?}` records."""
        return await self._write("/user-edges", rows_of(records))

    @call
    async def add_item_edges(self, records: Records) -> int:
        """Store links between related items, as `{source, target, weight?}` records."""
        return await self._write("/item-edges", rows_of(records))

    @call
    async def get_user(self, user_id: Id) -> User:
        """Read one user."""
        return await self._session.get(User, f"/users/{segment(user_id)}")

    @call
    async def get_item(self, item_id: Id) -> Item:
        """Read one item."""
        return await self._session.get(Item, f"/items/{segment(item_id)}")

    @listing
    def list_users(self, *, search: str | None = None) -> AsyncIterator[User]:
        """Every user, or those whose id holds `search`."""
        return self._session.pages(User, "/users", "users", search=search)

    @listing
    def list_items(self, *, search: str | None = None, parent_id: Id | None = None) -> AsyncIterator[Item]:
        """Every item, those whose id or title holds `search`, or the children of `parent_id`."""
        return self._session.pages(Item, "/items", "items", search=search, parent_id=parent_id)

    @listing
    def list_interactions(self, **options: Unpack[InteractionFilter]) -> AsyncIterator[Interaction]:
        """The interactions that match all that is given."""
        return self._session.pages(Interaction, "/interactions", "interactions", **keywords(InteractionFilter, options))

    @listing
    def list_user_edges(self, source: Id | None = None, target: Id | None = None) -> AsyncIterator[Edge]:
        """Every friendship, or those of one user."""
        return self._session.pages(Edge, "/user-edges", "edges", source=source, target=target)

    @listing
    def list_item_edges(self, source: Id | None = None, target: Id | None = None) -> AsyncIterator[Edge]:
        """Every link between items, or those of one item."""
        return self._session.pages(Edge, "/item-edges", "edges", source=source, target=target)

    @call
    async def delete_user(self, user_id: Id) -> None:
        """Delete a user with their interactions, features and friendships."""
        await self._session.delete(f"/users/{segment(user_id)}")

    @call
    async def delete_item(self, item_id: Id) -> None:
        """Delete an item with its interactions and edges. To keep what it taught, hide it instead."""
        await self._session.delete(f"/items/{segment(item_id)}")

    @call
    async def delete_interactions(self, **options: Unpack[InteractionFilter]) -> None:
        """Delete the interactions of a user, of an item, or between the two."""
        await self._session.delete("/interactions", **keywords(InteractionFilter, options))

    @call
    async def delete_user_edges(self, source: Id, target: Id | None = None) -> None:
        """Delete one friendship, or all of one user's."""
        await self._session.delete("/user-edges", source=source, target=target)

    @call
    async def delete_item_edges(self, source: Id, target: Id | None = None) -> None:
        """Delete one link, or all of one item's."""
        await self._session.delete("/item-edges", source=source, target=target)

    @call
    async def merge_users(self, source: Id, target: Id) -> int:
        """Move a user's records to another, and count the interactions. At a sign-in, use `create_user_token`."""
        return (await self._session.post(dict, "/merges", {"source": source, "target": target}))["moved"]

    async def _write(self, path: str, rows: Iterable[Any]) -> int:
        stored = 0
        try:
            for body in bodies(rows):
                stored += (await self._session.post(dict, path, body))["accepted"]
        except ClientError as error:
            if stored:
                error.args = (f"{error} The first {stored:,} records were stored, and rows are counted after those.",)
            raise
        return stored
