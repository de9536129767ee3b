//! The events in blocks: what is known of each block without unpacking it, and the blocks lately unpacked.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use super::packing::{self, Labels};
use super::rows::{BLOCK_LEN, BlockNumber, Position, RowSet};
use super::store::{Store, StoredId};
use crate::analysis::{Event, Record, RecordId};
use crate::base::time::{Moment, Stamp};
use crate::capture::NoteKind;
use crate::device::{Device, Registry};
use crate::link::Line;

/// The memory for unpacked blocks. It holds a screen of rows even if each is from another block of short frames.
const CACHE_BYTES: usize = 8 << 20;

/// One event, which stays readable whatever the archive does meanwhile.
pub type SharedEvent = Rc<Event>;

/// What is known of a block without unpacking it.
#[derive(Default)]
pub struct Outline {
    pub len: usize,
    /// No record of this block has a lower id, and none of an earlier block has this or a higher one.
    pub first_record: RecordId,
    /// The settings at its start.
    pub line: Line,
    pub latest_moment: Option<Moment>,
    /// The least and the greatest time in it, by the wall clock.
    pub times: Option<(Stamp, Stamp)>,
    pub errors: RowSet,
    /// Notes that are never shown.
    pub hidden: RowSet,
    /// Notes that are shown whatever is being looked for.
    pub pinned: RowSet,
    /// `None` until the block is full.
    stored: Option<StoredId>,
    note_kinds: Vec<NoteKind>,
}

impl Outline {
    fn add(&mut self, event: &Event) {
        let offset = self.len;
        self.len += 1;
        if event.is_error() {
            self.errors.insert(offset);
        }
        if let Event::Note(note) = event {
            match note.kind {
                NoteKind::Lost(_) => self.pinned.insert(offset),
                NoteKind::GaveUp => self.hidden.insert(offset),
                _ if note.time.is_none() => self.hidden.insert(offset),
                _ => self.pinned.insert(offset),
            }
        }
        if let Some(time) = event.time() {
            self.latest_moment = self.latest_moment.max(Some(time.at));
            let (least, greatest) = self.times.get_or_insert((time, time));
            if time.wall < least.wall {
                *least = time;
            } else if time.wall > greatest.wall {
                *greatest = time;
            }
        }
    }
}

struct Unpacked {
    number: BlockNumber,
    events: Rc<Vec<SharedEvent>>,
    memory: usize,
}

fn memory_of(event: &Event) -> usize {
    let of_record = |record: &Record| {
        let frames = record.frame.bytes.len() + record.request().map_or(0, <[u8]>::len);
        frames + size_of_val(&record.readings[..]) + size_of_val(&record.settings[..])
    };
    size_of::<Event>() + event.record().map_or(0, of_record)
}

pub struct Blocks {
    pub store: Store,
    first: BlockNumber,
    /// From `first` on. The last is that of `newest`.
    outlines: VecDeque<Outline>,
    /// The block that is being filled.
    newest: Rc<Vec<SharedEvent>>,
    labels: Labels,
    /// The most recently used is at the front.
    cache: RefCell<VecDeque<Unpacked>>,
    /// What gives unpacked replies their readings.
    registry: Registry,
    /// Each device that the source later replaced with another at the same address, and where it did so.
    replaced: Vec<(Position, Device)>,
    next_record: RecordId,
    line: Line,
}

impl Blocks {
    pub fn new(line: Line, registry: &Registry, store: Store) -> Self {
        Self {
            store,
            first: BlockNumber::default(),
            outlines: VecDeque::from([Outline { line, ..Outline::default() }]),
            newest: Rc::default(),
            labels: Labels::default(),
            cache: RefCell::default(),
            registry: registry.clone(),
            replaced: Vec::new(),
            next_record: RecordId::default(),
            line,
        }
    }

    /// The block that is being filled.
    pub fn last(&self) -> BlockNumber {
        BlockNumber(self.first.0 + self.outlines.len() as u64 - 1)
    }

    pub fn reach(&self) -> Range<Position> {
        self.first.at(0)..self.last().at(self.newest.len())
    }

    pub fn outline(&self, number: BlockNumber) -> Option<&Outline> {
        self.outlines.get(usize::try_from(number.0.checked_sub(self.first.0)?).ok()?)
    }

    /// The first block that `is_wanted`.
    pub fn find(&self, is_wanted: impl Fn(&Outline) -> bool) -> Option<BlockNumber> {
        self.outlines.iter().position(is_wanted).map(|index| BlockNumber(self.first.0 + index as u64))
    }

    /// The only block that could hold this record.
    pub fn block_of(&self, id: RecordId) -> Option<BlockNumber> {
        let index = self.outlines.partition_point(|outline| outline.first_record <= id).checked_sub(1)?;
        Some(BlockNumber(self.first.0 + index as u64))
    }

    /// From here on, `device` is no longer what is at its address.
    pub fn note_replaced(&mut self, device: Device) {
        self.replaced.push((self.reach().end, device));
    }

    pub fn push(&mut self, event: Event, registry: &Registry) {
        match &event {
            Event::Record(record) => self.next_record = RecordId(record.id.0 + 1),
            Event::Note(note) => {
                if let NoteKind::Line(line) = note.kind {
                    self.line = line;
                }
            }
            Event::Unanswered(_) => {}
        }
        let last = self.outlines.len() - 1;
        self.outlines[last].add(&event);
        Rc::make_mut(&mut self.newest).push(Rc::new(event));
        if self.newest.len() == BLOCK_LEN {
            self.use_registry(registry);
            self.pack_newest();
        }
    }

    fn pack_newest(&mut self) {
        let events = std::mem::replace(&mut self.newest, Rc::new(Vec::with_capacity(BLOCK_LEN)));
        let (bytes, note_kinds) = packing::pack(events.iter().map(Rc::as_ref), &mut self.labels);
        let last = self.outlines.len() - 1;
        self.outlines[last].stored = Some(self.store.add(bytes));
        self.outlines[last].note_kinds = note_kinds;
        self.outlines.push_back(Outline { first_record: self.next_record, line: self.line, ..Outline::default() });
        self.forget_lost_blocks();
    }

    /// Moves the reach past the blocks that the store has had to give up.
    pub fn forget_lost_blocks(&mut self) {
        while self.outlines[0].stored.is_some_and(|stored| !self.store.holds(stored)) {
            self.outlines.pop_front();
            self.first = self.first.next();
        }
    }

    pub fn use_registry(&mut self, registry: &Registry) {
        self.registry.clone_from(registry);
    }

    /// Gives every reply the readings that `registry` finds in it.
    pub fn reread(&mut self, registry: &Registry) {
        self.use_registry(registry);
        self.cache.get_mut().clear();
        let mut events: Vec<Event> = self.newest.iter().map(|entry| Event::clone(entry)).collect();
        self.read_replies(self.last(), &mut events);
        self.newest = Rc::new(events.into_iter().map(Rc::new).collect());
    }

    /// The devices as they were named at `position`.
    pub fn registry_at(&self, position: Position) -> Registry {
        let mut registry = self.registry.clone();
        for (_, device) in self.replaced.iter().rev().take_while(|(at, _)| *at > position) {
            registry.name(device.clone());
        }
        registry
    }

    /// Brings a registry from [`registry_at`](Self::registry_at) on to the next event of a replay.
    pub fn advance_registry(&self, registry: &mut Registry, position: Position, event: &Event) {
        if self.renames_at(position) {
            *registry = self.registry_at(position);
        }
        // Ours was copied when the last block was packed, and so lacks what was guessed since.
        if position.block() == self.last()
            && let Some(record) = event.record()
        {
            record.clone().read_with(registry);
        }
    }

    /// Whether [`registry_at`](Self::registry_at) differs between `position` and the event before.
    fn renames_at(&self, position: Position) -> bool {
        self.replaced.binary_search_by_key(&position, |(at, _)| *at).is_ok()
    }

    fn read_replies(&self, number: BlockNumber, events: &mut [Event]) {
        let mut registry = self.registry_at(number.at(0));
        for (offset, event) in events.iter_mut().enumerate() {
            if self.renames_at(number.at(offset)) {
                registry = self.registry_at(number.at(offset));
            }
            if let Event::Record(record) = event {
                record.read_with(&mut registry);
            }
        }
    }

    fn unpack(&self, number: BlockNumber) -> Option<Unpacked> {
        let outline = self.outline(number)?;
        let bytes = self.store.read(outline.stored?)?;
        let mut events = packing::unpack(&bytes, &outline.note_kinds, &self.labels)?;
        self.read_replies(number, &mut events);
        let memory = events.iter().map(memory_of).sum();
        Some(Unpacked { number, events: Rc::new(events.into_iter().map(Rc::new).collect()), memory })
    }

    /// `None` if the block is out of reach.
    pub fn events(&self, number: BlockNumber) -> Option<Rc<Vec<SharedEvent>>> {
        if number == self.last() {
            return Some(self.newest.clone());
        }
        self.outline(number)?;
        let mut cache = self.cache.borrow_mut();
        if let Some(index) = cache.iter().position(|block| block.number == number) {
            let block = cache.remove(index)?;
            cache.push_front(block);
        } else {
            cache.push_front(self.unpack(number)?);
            // Two always stay, since a request and its reply may lie either side of a boundary.
            while cache.len() > 2 && cache.iter().map(|block| block.memory).sum::<usize>() > CACHE_BYTES {
                cache.pop_back();
            }
        }
        Some(cache[0].events.clone())
    }

    pub fn get(&self, position: Position) -> Option<SharedEvent> {
        self.events(position.block())?.get(position.offset()).cloned()
    }

    /// The events from `from` to the end.
    pub fn starting_at(&self, from: Position) -> impl Iterator<Item = (Position, SharedEvent)> {
        let from = from.max(self.reach().start);
        let of_block = move |number: BlockNumber| {
            let events = self.events(number).unwrap_or_default();
            let first = if number == from.block() { from.offset() } else { 0 };
            (first..events.len()).map(move |offset| (number.at(offset), events[offset].clone()))
        };
        (from.block().0..=self.last().0).map(BlockNumber).flat_map(of_block)
    }

    pub fn position_of(&self, id: RecordId) -> Option<Position> {
        let number = self.block_of(id)?;
        let events = self.events(number)?;
        // Each record takes one place, so it is at least this far in.
        let least = usize::try_from(id.0 - self.outline(number)?.first_record.0).ok()?;
        let is_it = |offset: &usize| events[*offset].record().is_some_and(|record| record.id == id);
        (least..events.len()).chain(0..least.min(events.len())).find(is_it).map(|offset| number.at(offset))
    }
}
