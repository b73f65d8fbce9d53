"""What a table's names and values declare about its coordinates is honoured, or refused."""

import numpy as np
import pyproj
import pytest
from affine import Affine
from rasterio.crs import CRS

from hydrogrid.errors import InputError, OptionError
from hydrogrid.raster.georeference import Georeference
from hydrogrid.store.grid import Box
from hydrogrid.vector.burning import read_shapes
from hydrogrid.vector.points import read_points

WORLD = Georeference((180, 360), Affine(1, 0, -180, 0, -1, 90), CRS.from_epsg(4326))
UTM = Georeference((20, 30), Affine(10, 0, 500_000, 0, -10, 5_000_200), CRS.from_epsg(32633))
FEET = Georeference((100, 100), Affine(1e5, 0, 0, 0, -1e5, 1e7), CRS.from_epsg(2246))
PLAIN = Georeference((20, 30), Affine.identity(), None)

RDB = (
    '#\n# US Geological Survey, "lat, lon\n' + "#  dec_lat_va -- Decimal latitude\n" * 300 + "#\n"
    "site_no\tstation_nm\tlat_va\tlong_va\tdec_lat_va\tdec_long_va\tcoord_datum_cd\t"
    "dec_coord_datum_cd\talt_datum_cd\n15s\t50s\t16s\t16s\t16s\t16s\t10s\t10s\t10s\n"
    '03497300\t"BIG" CREEK, TN\t355736\t0835848\t35.96\t-83.98\tNAD27\tNAD83\tNGVD29\n'
)


@pytest.fixture
def read(tmp_path):
    def read(text, grid=WORLD, name="a.csv", reader=read_points, **options):
        (tmp_path / name).write_text(text, "utf-8")
        return reader(tmp_path / name, grid, **options)

    return read


def near(points, *xy):
    np.testing.assert_allclose(points.xy, xy, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "names",
    [
        *("dec_long_va,dec_lat_va", "LNG_GAGE,LAT_GAGE", "Longitude (°E),Latitude (°N)"),
        *("gauge_lon,gauge_lat", "POINT_X,POINT_Y", "X_UTM,Y_UTM", "long_pp,lat_pp", "UTMX,UTMY"),
        *("decimalLongitude,decimalLatitude", "LongitudeMeasure,LatitudeMeasure", "DECLONG,DECLAT"),
        *("X_LON,Y_LAT", "lonWGS84,latWGS84", "Station Longitude,Station Latitude", "E,N"),
        *("gauge_easting,gauge_northing", "UTM_E,UTM_N", "Rechtswert,Hochwert", "x_lon,y_lat"),
        *("Longitud,Latitud", "lon_s,lat_s", "site_long,latitude", "Longitude °E,Latitude °N"),
        *("location-long,location-lat", "geometry.x,geometry.y", "utm_east,utm_north"),
    ],
)
def test_any_usual_names_are_found_among_others_that_only_look_so(read, names):
    others = "max,year,elevation,flat,longest_path,population,index,long_name,lat_error,x_min,y_min"
    points = read(f"{others},{names}\n{'1,' * 11}8.5,47.25\n")
    near(points, (8.5, 47.25))
    assert list(points.attributes) == others.split(",")


@pytest.mark.parametrize(
    "header",
    [
        "lon,lat,LNG_GAGE,LAT_GAGE",
        "x,y,POINT_X,POINT_Y",
        "lon,lat,min,lat_min",
        "POINT_X,POINT_Y,gauge_lon,gauge_lat",
        "lon (DD),lat (DD),lon (DMS),lat (DMS)",
        "decimalLongitude,decimalLatitude,verbatimLongitude,verbatimLatitude",
    ],
)
def test_plain_and_decimal_names_win(read, header):
    near(read(f"{header}\n1,2,3,4\n"), (1, 2))


def test_two_equally_good_pairs_need_xy(read):
    text = "lat_org,long_org,lat_pp,long_pp\n1,2,3,4\n"
    with pytest.raises(InputError, match=r"--xy COL,COL, as in --xy long_org,lat_org\.$"):
        read(text)
    for xy in ("long_pp,lat_pp", " LONG_PP , lat_pp", ("long_pp", "lat_pp")):
        points = read(text, xy=xy)
        near(points, (4, 3))
        assert list(points.attributes) == ["lat_org", "long_org"]


def test_xy_names_any_columns_and_what_they_declare_still_holds(read):
    near(read("Title\nx;y;a;b\n1;2;3,5;4\n", xy="a,b"), (3.5, 4))
    near(read("L\xe4nge (°W);Breite (°, N)\n3;4\n", xy="L\xe4nge (°W),Breite (°, N)"), (-3, 4))
    with pytest.raises(InputError, match="no header with a and c, which --xy names"):
        read("x,y,a,b\n1,2,3,4\n", xy="a,c")
    for xy in ("", "a,b,c", "a,a", "a,", 5):
        with pytest.raises(OptionError, match="--xy must name two columns"):
            read("x,y\n1,2\n", xy=xy)


@pytest.mark.parametrize(
    "text",
    [
        "Longitude (°W),Latitude (°S)\n83.98,35.96",
        "lon_W,lat_S\n83.98,35.96",
        "West longitude,South latitude\n83.98,35.96",
        "lon (positive west),lat (north negative)\n83.98,35.96",
        "lon (W+/E-),lat (S positive N negative)\n83.98,35.96",
        "lon (west negative),lat (-S)\n-83.98,-35.96",
        "lon (°E/W),lat (+N -S)\n-83.98,-35.96",
        "longitude,latitude\ndegrees_west,degrees_south\n83.98,35.96",
        "lon,lat\n83.98 W,35.96°S",
        "lon (°W),lat (°N)\nW83.98,S 35.96",
        "lon,lat\n83°58'48\"W,35°57'36.0\"S",
        "lon;lat\n-83\xba 58,8\u2032;-35 57 36",
        "lon,lat\n083:58:48W,35-57-36S",
        "lon (DMS),lat (DDMMSS)\n-835848,355736S",
        "lon,EW,lat,lat_hemisphere\n83.98,W,35.96,s",
        "lon_deg,lon_min,lon_sec,lat_deg,lat_min,lat_sec\n-83,58,48,-35,57,36",
        "lon_d,lon_m,lon_s,lon_dir,lat_d,lat_m,lat_s,lat_dir\n83,58,48,W,35,57,36,S",
        f"lon (rad),lat (rad)\n{np.radians(-83.98)},{np.radians(-35.96)}",
        "Lon,Min,Sec,Lat,Min,Sec\n-83.0,58.0,48.0,-35.0,57,36",
        "long_va,lat_va\n0835848,-355736",
    ],
)
def test_hemispheres_minutes_and_seconds_are_honoured(read, text, caplog):
    near(read(text), (-83.98, -35.96))
    assert not caplog.text


def test_less_than_a_degree_west_keeps_its_sign(read):
    near(read("lon,lat\n-0°30',0°30'S\n"), (-0.5, -0.5))


def test_negative_values_under_west_are_west_with_a_notice(read, caplog):
    near(read("lon (°W),lat\n-83.98,35\n"), (-83.98, 35))
    assert "taken to be west" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lon (°W),lat\n-1,2\n1,2\n", "both positive and negative"),
        ("lon,lat\n35 N,83 W\n", "swapped"),
        ("lon,lat\n8 O,47 N\n", "'8 O'"),
        ("lon,lat\n8°75',47\n", "for a coordinate"),
        ("lon,lat\n8.5°30',47\n", "for a coordinate"),
        ("lon,lat\n8,47 30 10s\n", "for a coordinate"),
        ("x (km),y (km)\n8,47\n", "lengths .* --point-crs"),
        ("gauge_lon,gauge_lat\n,47\n8,47\n", "Line 2 .* lacks a coordinate"),
        ("x y name\n1 2 a\n3 4\n", "Line 3 .* fewer values"),
        ("WKT,a\nn/a,b\nPOINT (1 2),c\n", "Line 2 .* 'n/a' for a geometry"),
        ("WKT,a\nPOINT (1 2),b\n,c\n", "Line 3 .* has no geometry"),
        ('WKT\n"LINESTRING (1 2, 3 4)"\n', "Line 2 .* is a LineString, which starts at 1, 2"),
        ("geom\nSRID=4326;POINT(1 2)\nSRID=4269;POINT(1 2)\n", "Line 3 .* SRID 4269"),
        ("a,b\nPOINT (1 2),POINT (3 4)\n", "geometries under a and b"),
    ],
)
def test_what_cannot_be_told_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_longitude_that_lacks_its_minus_sign_gets_that_advice(read):
    tennessee = Georeference((10, 10), Affine(0.1, 0, -84, 0, -0.1, 36), WORLD.crs)
    with pytest.raises(InputError, match="minus sign"):
        read("lon,lat\n83.98,35.96\n", tennessee)


def test_a_unit_of_length_is_converted_to_that_of_the_crs(read, caplog):
    near(read("x (m),y (m)\n500025,5000185\n", UTM), (500_025, 5_000_185))
    near(read("x_ft,y_ft\n3937,7874\n", FEET), (3937, 7874))
    assert not caplog.text
    near(read("x_km,y_km\n500.025,5000.185\n", UTM), (500_025, 5_000_185))
    near(read("Easting (m),Northing (m)\n1200,2400\n", FEET), (3937, 7874))
    near(
        read("X (US ft),Y (US ft)\n1640500,16404300\n", UTM), np.r_[1640500, 16404300] * 1200 / 3937
    )
    assert "converted" in caplog.text
    near(read("x (km),y (km)\n1,2\n", PLAIN), (1, 2))
    assert "no CRS" in caplog.text


def test_the_south_of_a_utm_zone_is_no_sign_but_another_zone_is_refused(read):
    near(read("X (UTM 33S),Y (UTM 33S)\n500025,5000185\n", UTM), (500_025, 5_000_185))
    with pytest.raises(InputError, match="UTM zone 33N"):
        read("x_utm32,y_utm32\n500025,5000185\n", UTM)


def test_a_crs_in_the_header_or_a_column_is_used_unless_point_crs_is_given(read, caplog):
    def degrees(code, *xy):
        return pyproj.Transformer.from_crs(code, 4326, always_xy=True).transform(*xy)

    near(read("X (EPSG:32633),Y (EPSG:32633)\n5e5,5e6\n"), degrees(32633, 5e5, 5e6))
    near(read("E_LV95,N_LV95\n2600000,1200000\n"), degrees(2056, 2.6e6, 1.2e6))
    near(
        read("x,y,epsg\n5e5,5e6,32632\n5e5,5e6,32633\n"),
        *(degrees(c, 5e5, 5e6) for c in (32632, 32633)),
    )
    text = "lon,lat,Datum\n-120,40,NAD27\n-120,40,WGS 84\n"
    near(read(text), degrees(4267, -120, 40), (-120, 40))
    near(read("x,y,crs\n500025,5000185,EPSG:4326\n", UTM), (500_025, 5_000_185))
    near(read("lon,lat,Datum\n8,47,01.02.2024\n"), (8, 47))
    assert not caplog.text
    near(read(text, point_crs=4326), (-120, 40), (-120, 40))
    assert "says NAD27, but --point-crs WGS 84 is used" in caplog.text
    near(read("lon,lat,coord_datum\n8,47,Potsdam\n"), (8, 47))
    assert "'Potsdam', which is not understood" in caplog.text


@pytest.mark.parametrize("name", ["sites.rdb", "sites.txt", "sites.tab", "inventory", "sites.xls"])
def test_an_rdb_table_is_read_under_any_name(read, name, caplog):
    nad83 = Georeference(WORLD.shape, WORLD.transform, CRS.from_epsg(4269))
    points = read(RDB, nad83, name)
    near(points, (-83.98, 35.96))
    assert points.attributes["site_no"].tolist() == ["03497300"]
    assert points.attributes["station_nm"].tolist() == ['"BIG" CREEK, TN']
    assert "line 306" in points.label(0) and not caplog.text


def test_the_packed_degrees_of_an_rdb_table_have_their_own_datum(read):
    moved = pyproj.Transformer.from_crs(4267, 4326, always_xy=True).transform(-83.98, 35.96)
    near(read(RDB, xy="long_va,lat_va"), moved)


@pytest.mark.parametrize(
    "text",
    [
        '"sep=;"\nid;x;y\n#1;1;2\n',
        "sep=:\nid:x:y\n#1:1:2\n",
        "#id,x,y\n#1,1,2\n# end\n",
        '# "Gauges\n' + "# lon, lat\n" * 200 + "id,x,y\n#1,1,2\n",
        "Gauges by latitude, longitude\nid,gauge_lon,gauge_lat\n#1,1,2\n\nSource: survey\n",
        "x\ty\tid\n16s\t16n\tadded\n1\t2\t#1\n",
        "id  x  y\n#1  1  2\n",
        "id,WKT\n#1,POINT (1 2)\n",
        "Gauges\nplace;id\npoint z (1 2 3);#1\n",
        "id,geom\n#1,0101000020E6100000000000000000F03F0000000000000040\n",
        'id,geometry\n#1,"MULTIPOINT ((1 2))"\n',
    ],
)
def test_other_layouts_give_the_same_point(read, text):
    points = read(text)
    near(points, (1, 2))
    assert [column.tolist() for column in points.attributes.values()] == [["#1"]]


def test_ewkt_keeps_its_crs(read):
    lon, lat = pyproj.Transformer.from_crs(32633, 4326, always_xy=True).transform(500025, 5000185)
    near(read(f"geom\nSRID=4326;POINT({lon} {lat})\n", UTM), (500_025, 5_000_185))


def test_wkt_lines_and_polygons_are_shapes_however_long(read, caplog):
    line = ", ".join(f"{x:.6f} 0.5" for x in np.linspace(0.5, 2.5, 12_000))
    text = f'WKT,x,y\n"LINESTRING ({line})",9,9\n"POLYGON ((0 1, 2 1, 2 2, 0 2, 0 1))",9,9\n'
    shapes = read(text, PLAIN, reader=read_shapes, xy="WKT")
    assert shapes.burn(Box(0, 0, 2, 4)).tolist() == [[1, 1, 1, 0], [2, 2, 0, 0]]
    assert read(text, PLAIN, reader=read_shapes).points.cells == [(9, 9), (9, 9)]
    assert "give --xy WKT" in caplog.text


@pytest.mark.parametrize(("row", "mark"), [("8;47", ""), ("8;47.0", "."), ("8;47,0", ",")])
def test_whole_numbers_show_no_decimal_mark(read, row, mark):
    points = read(f"lon;lat\n-3;12\n{row}\n")
    near(points, (-3, 12), (8, 47))
    assert points.given.coordinates.decimal_mark == mark
