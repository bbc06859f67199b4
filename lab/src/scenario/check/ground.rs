//! Checks what decides who hears whom: links, a topology file or a field.

use std::path::Path;
use std::time::Duration;

use manet_config::Document;
use toml::Spanned;

use super::{Checker, Result};
use crate::addresses::name_of;
use crate::scenario::file::{self, File, Name};
use crate::scenario::movement::Field;
use crate::scenario::names::directions;
use crate::scenario::network::Network;
use crate::scenario::{Action, Ground, ns2};
use crate::testbed::SOUND_RANGE;
use crate::{Point, Topology};

impl Checker<'_> {
    /// The moves of a movement file go to `actions`.
    pub(super) fn ground(
        &mut self,
        file: &File,
        actions: &mut Vec<(Duration, Action)>,
    ) -> Result<Ground> {
        if let Some(name) = file.positions.keys().next() {
            let fix = "Add a [field] with a `range`. Beside a [radio], it may be empty.";
            self.require(file.field.is_some(), name, "positions need a field", fix)?;
        }
        if let Some(path) = &file.topology {
            let is_alone = file.nodes.is_none() && file.links.is_empty() && file.field.is_none();
            let fix = "Leave out `nodes`, `links` and [field].";
            self.require(is_alone, path, "the topology file has the nodes and their links", fix)?;
            let topology;
            Network {
                names: self.names,
                topology,
                protocol: self.protocol,
                warnings: self.warnings,
            } = Network::read(&self.open(path, Document::read)?, file.lossless)?;
            return Ok(Ground::Links(topology));
        }
        let Some(field) = &file.field else { return self.links(&file.links).map(Ground::Links) };
        let fix = "Keep one: links say who hears whom, and on a field that follows from positions.";
        self.require(file.links.is_empty(), field, "there are both links and a field", fix)?;
        let traced =
            field.get_ref().movement.as_ref().map(|path| self.trace(path, actions)).transpose()?;
        self.field(field, file, traced.unwrap_or_default()).map(Ground::Field)
    }

    fn open(&self, path: &Name, read: fn(&Path, &str) -> Result<Document>) -> Result<Document> {
        let whole = self.dir.join(path.get_ref());
        let fix = "Check the path, which starts from the scenario's directory.";
        self.require(whole.exists(), path, &format!("there is no file {whole:?}"), fix)?;
        read(&whole, fix)
    }

    fn links(&mut self, chains: &[Name]) -> Result<Topology> {
        let mut all = Vec::new();
        for chain in chains {
            let found = directions(chain.get_ref(), |name| self.introduce(name));
            all.extend(self.at(chain, found)?);
        }
        let mut topology = Topology::new(self.names.all().len(), []);
        all.into_iter().for_each(|(from, to)| topology.direct(from, to, Some(0.0)));
        Ok(topology)
    }

    /// Gives the places that the first nodes start from.
    fn trace(&mut self, path: &Name, actions: &mut Vec<(Duration, Action)>) -> Result<Vec<Point>> {
        let file =
            self.open(path, |path, fix| Document::read_up_to(ns2::MAX_MEBIBYTES, path, fix))?;
        let ns2::Trace { places, moves } = ns2::read(&file)?;
        if self.closed {
            let count = places.len();
            let what = format!("the movement file has {count} nodes, which is more than `nodes`");
            self.require(count <= self.names.all().len(), path, &what, "Leave out `nodes`.")?;
        } else {
            let added =
                (0..places.len()).try_for_each(|node| self.names.add(&name_of(node)).map(drop));
            self.at(path, added)?;
        }
        let due = moves.into_iter().filter(|&(at, ..)| at <= self.duration);
        actions.extend(due.map(|(at, node, order)| (at, Action::Move(node, order))));
        Ok(places)
    }

    fn field(
        &mut self,
        at: &Spanned<file::Field>,
        file: &File,
        traced: Vec<Point>,
    ) -> Result<Field> {
        let mut written: Vec<_> = file.positions.iter().collect();
        written.sort_by_key(|(name, _)| name.span().start);
        let mut positions: Vec<_> = traced.into_iter().map(Some).collect();
        positions.resize(self.names.all().len(), None);
        for (name, place) in written {
            let found = self.introduce(name.get_ref());
            let node = self.at(name, found)?;
            positions.resize(self.names.all().len(), None);
            positions[node] = Some(place.map(|metres| metres.0));
        }
        let field = at.get_ref();
        let range = field.range.map(|range| range.0).or(file.radio.as_ref().map(|_| SOUND_RANGE));
        let fix = "Add one, as in: range = 200. Or add a [radio], which needs none.";
        let range = range.ok_or_else(|| self.mistake(at, "the field has no `range`", fix))?;
        let placed = field.size.is_some() || positions.iter().all(Option::is_some);
        let fix = "Give each a position, or the field a size, as in: size = [700, 700]";
        self.require(placed, at, "some nodes have nowhere to stand", fix)?;
        let can_roam = field.model.is_none() || field.speeds.is_some();
        let fix = "Add them, as in: speeds = [1, 10]";
        self.require(can_roam, at, "a `model` needs `speeds`", fix)?;
        Ok(Field {
            range,
            size: field.size.unwrap_or_default().map(|side| side.0),
            speeds: field.speeds.map(|speeds| speeds.map(|speed| speed.0)),
            model: field.model.unwrap_or_default(),
            pause: field.pause.0,
            head_start: field.head_start.0,
            gps: field.gps,
            positions,
        })
    }
}
