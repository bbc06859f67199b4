//! The picture and the GeoJSON of made-up maps. The picture is read back from its markup.

use manet_proto::control::Map;
use serde_json::{Value, json};

use super::graph::Graph;
use super::{dot, geojson, html, netjson, svg, tree};

/// Metres in a degree of latitude.
const DEGREE: f64 = 111_195.0;

fn address(number: usize) -> String {
    format!("10.77.{}.{}", number / 100, 100 + number % 100)
}

/// A grid of so many `columns`, with a node for each of the `positions`, and three nodes that are missing.
fn grid(columns: usize, name: &str, positions: &[Option<[f64; 2]>]) -> Map {
    let node = |(number, position): (usize, &Option<[f64; 2]>)| {
        let earlier = [(number % columns > 0).then(|| number - 1), number.checked_sub(columns)];
        let links = earlier
            .into_iter()
            .flatten()
            .map(|other| json!({"neighbor": address(other), "good": true, "cost": 10, "loss": 0}));
        json!({
            "address": address(number), "name": format!("{name}{number}"),
            "role": "leader", "level": 1, "leader": address(number),
            "links": links.collect::<Value>(),
            "position": position.map(|[north, east]| json!({"latitude": north, "longitude": east})),
        })
    };
    let missing = (900..903).map(|number| {
        json!({"address": address(number), "name": name, "last_seen_ms": 180_000, "problem": "gone"})
    });
    let map = json!({
        "origin": address(0), "protocol": "cob", "took_ms": 1,
        "nodes": positions.iter().enumerate().map(node).collect::<Value>(),
        "missing": missing.collect::<Value>(),
    });
    serde_json::from_value(map).unwrap()
}

fn picture(map: &Map) -> String {
    svg::picture(&Graph::new(map)).into_string()
}

/// The numbers between `before` and the next `"`.
fn numbers(markup: &str, before: &str) -> Vec<f64> {
    let value = markup.split_once(before).unwrap().1.split('"').next().unwrap();
    value.split([' ', ')']).filter_map(|number| number.parse().ok()).collect()
}

/// A node as it is drawn. Its symbol and each line of its label are left, top, right and bottom.
struct Drawn {
    place: [f64; 2],
    boxes: Vec<[f64; 4]>,
    is_hollow: bool,
}

fn drawn(picture: &str) -> Vec<Drawn> {
    let plan = picture.split(r#"class="legend""#).next().unwrap();
    let shift = numbers(plan, r#"class="plan" transform="translate("#);
    let node = |markup: &str| {
        let at = numbers(markup, "translate(");
        let [x, y] = [at[0] + shift[0], at[1] + shift[1]];
        let lines = markup.split("<text").skip(1).map(|text| {
            let [left, base, font, length] = [" x", " y", "font-size", "textLength"]
                .map(|it| numbers(text, &format!("{it}=\""))[0]);
            [x + left, y + base - 0.8 * font, x + left + length, y + base + 0.2 * font]
        });
        let boxes = lines.chain([[x - 15.0, y - 15.0, x + 15.0, y + 15.0]]).collect();
        Drawn { place: [x, y], boxes, is_hollow: markup.contains("hollow") }
    };
    plan.split(r#"<g class="node""#).skip(1).map(node).collect()
}

#[test]
fn no_label_or_node_overlaps_another_or_leaves_the_picture() {
    let scattered =
        |number: usize| Some([(number * number % 97) as f64 / 1e4, (number * 7 % 31) as f64 / 1e4]);
    let layouts: [&dyn Fn(usize) -> Option<[f64; 2]>; 7] = [
        &|_| None,
        &scattered,
        &|number| scattered(number).filter(|_| number % 5 == 0),
        &|number| (number == 0).then_some([50.0, 8.0]),
        &|_| Some([50.0, 8.0]),
        &|number| Some([50.0, if number == 0 { 8.5 } else { 8.0 }]),
        &|number| Some([90.0, number as f64 % 180.0]),
    ];
    for (layout, position) in layouts.into_iter().enumerate() {
        for (count, name) in
            [(1, "n"), (2, "屋根の上の中継局"), (12, &"W".repeat(60)), (200, &"W".repeat(60))]
        {
            let picture = picture(&grid(15, name, &Vec::from_iter((0..count).map(position))));
            let (view, nodes) = (numbers(&picture, "viewBox=\""), drawn(&picture));
            assert_eq!(nodes.len(), count + 3);
            let boxes = Vec::from_iter(nodes.iter().flat_map(|node| &node.boxes));
            for (number, a) in boxes.iter().enumerate() {
                let is_apart =
                    |b: &&[f64; 4]| a[2] <= b[0] || b[2] <= a[0] || a[3] <= b[1] || b[3] <= a[1];
                assert!(
                    boxes[..number].iter().all(is_apart),
                    "layout {layout}, {count} nodes: {a:?}"
                );
                assert!(a[0] >= 0.0 && a[1] >= 0.0 && a[2] <= view[2] && a[3] <= view[3]);
            }
        }
    }
}

#[test]
fn north_is_up_and_the_scale_bar_is_true_even_across_the_date_line() {
    // At 60° north, a degree of longitude is half as long.
    let (north, east) = (300.0 / DEGREE, 800.0 / DEGREE);
    for west in [8.0, 179.999] {
        let beyond = (west + east + 180.0) % 360.0 - 180.0;
        let corners = [Some([60.0, west]), Some([60.0, beyond]), Some([60.0 + north, west]), None];
        let picture = picture(&grid(2, "n", &corners));
        let bar = picture.split_once(r#"class="scale""#).unwrap().1;
        let pixels: f64 =
            bar.split(['h', 'v']).find_map(|it| it.parse().ok().filter(|it| *it < -8.0)).unwrap();
        let metres: f64 =
            bar.split_once(" m<").unwrap().0.rsplit('>').next().unwrap().parse().unwrap();
        let nodes = drawn(&picture);
        let from_first = |node: usize| {
            [0, 1].map(|axis| (nodes[node].place[axis] - nodes[0].place[axis]) * metres / -pixels)
        };
        for (node, [right, down], slack) in
            [(1, [400.0, 0.0], 2.0), (2, [0.0, -300.0], 2.0), (3, [400.0, -300.0], 100.0)]
        {
            let [x, y] = from_first(node);
            assert!((x - right).hypot(y - down) < slack, "node {node} is at {x}, {y}");
        }
        assert_eq!([0, 1, 2, 3].map(|node| nodes[node].is_hollow), [false, false, false, true]);
        assert!(picture.contains("no position: placed by its links"));
    }
}

#[test]
fn one_place_gives_no_scale_and_a_node_that_is_moved_aside_points_to_its_position() {
    let here = Some([50.0, 8.0]);
    for positions in [[None, None, None], [here, None, None], [here; 3]] {
        let picture = picture(&grid(3, "n", &positions));
        assert!(picture.contains("Not to scale") && !picture.contains(r#"class="scale""#));
    }
    let picture = picture(&grid(3, "n", &[here, here, Some([50.0, 8.01])]));
    let (nodes, pin) = (drawn(&picture), picture.split_once(r#"class="pin""#).unwrap().1);
    let tip = [0, 1].map(|axis| nodes[1].place[axis] + numbers(pin, ["x2=\"", "y2=\""][axis])[0]);
    assert!((tip[0] - nodes[0].place[0]).hypot(tip[1] - nodes[0].place[1]) < 2.0);
}

#[test]
fn a_position_far_from_the_rest_is_not_used_and_a_long_name_keeps_its_end() {
    let positions = [[50.0, 8.0], [50.0, 8.001], [50.001, 8.0], [8.001, 50.001]].map(Some);
    let picture = picture(&grid(2, "search-and-rescue-team-", &positions));
    let nodes = drawn(&picture);
    assert_eq!([0, 1, 2, 3].map(|node| nodes[node].is_hollow), [false, false, false, true]);
    for part in [" m</text>", "far off", ">search-and-…team-3<"] {
        assert!(picture.contains(part), "{part}");
    }
}

#[test]
fn geojson_has_longitude_first_no_node_without_a_place_on_earth_and_no_line_round_the_world() {
    let positions =
        [Some([10.0, 178.0]), Some([10.0, 179.0]), Some([14.0, -177.0]), None, Some([91.0, 0.0])];
    let value = geojson::value(&Graph::new(&grid(5, "n", &positions)));
    let features = value["features"].as_array().unwrap();
    let expected = json!([
        {"type": "Point", "coordinates": [178.0, 10.0]},
        {"type": "Point", "coordinates": [179.0, 10.0]},
        {"type": "Point", "coordinates": [-177.0, 14.0]},
        {"type": "LineString", "coordinates": [[178.0, 10.0], [179.0, 10.0]]},
        {"type": "MultiLineString",
         "coordinates": [[[179.0, 10.0], [180.0, 11.0]], [[-180.0, 11.0], [-177.0, 14.0]]]},
    ]);
    assert_eq!(features.iter().map(|it| it["geometry"].clone()).collect::<Value>(), expected);
    assert_eq!(features[1]["properties"]["name"], "n1");
    assert_eq!(features[3]["properties"]["target"], address(1));
}

#[test]
fn every_format_says_when_a_missing_node_was_last_seen() {
    let map = grid(2, "n", &[None, None]);
    let graph = &Graph::new(&map);
    let tree = tree::page(graph).into_lines().into_iter().map(|(_, line)| line).collect();
    let [netjson, geojson] = [netjson::value, geojson::value].map(|it| it(graph).to_string());
    for text in [tree, dot::text(graph), netjson, geojson, html::page(graph)] {
        assert!(text.contains("last seen 3 min ago"), "{text}");
    }
    assert!(picture(&map).contains(">last seen 3 min ago</text>"));
}
