import pytest


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("citers?id=10.5555/a1&id=10.5555/b1", "id"),
        ("citers?id=10.5555/a1&only=mined&only=asserted", "only"),
        ("search?q=10&q=11", "q"),
        ("changes?limit=1&limit=2", "limit"),
    ],
)
def test_a_repeated_parameter_is_refused(site, path, name):
    reply = site.get(f"/api/{path}")
    assert reply.status_code == 400
    assert f"`{name}` is given 2 times" in reply.json()["detail"]
