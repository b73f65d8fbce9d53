import numpy as np

from tests.rasters import write


def test_a_corridor_is_drawn_in_round_classes_of_extra_cost(qgis, tmp_path):
    friction = write(tmp_path / "friction.tif", np.ones((40, 40), np.float32))
    given = {"FRICTION": friction, "SOURCE": "500005,4999995", "TO": "500395,4999995"}
    given |= {"OUTPUT": tmp_path / "cost.tif", "CORRIDOR": tmp_path / "corridor.tif"}
    qgis.layers()
    assert "error" not in qgis.run_styled("hydrogrid:cost", given)
    detours = [f"up to {limit} more" for limit in (5, 10, 20, 50, 100)]  # the greatest is 552
    assert qgis.layers()[0]["legend"] == ["cheapest route", *detours, "over 100 more"]
