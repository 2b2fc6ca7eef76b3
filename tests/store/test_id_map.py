from store.domain.id_map import IDS_AT_ONCE, IdMap


def test_every_id_keeps_its_row_however_many_parts_they_are_packed_in():
    ids = sorted(["", *(f"{'é' * (number % 3)}{number}" for number in range(2 * IDS_AT_ONCE))])
    packed = IdMap.of(ids)
    assert packed.ids() == ids
    rows = [0, IDS_AT_ONCE - 1, IDS_AT_ONCE, 2 * IDS_AT_ONCE]
    assert [packed.row_of(ids[row]) for row in rows] == rows
    assert (packed.row_of("nobody"), IdMap.of([]).row_of("nobody")) == (-1, -1)
