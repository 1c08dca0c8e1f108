//! Owned values on a FutureSDR stream, which unlike a message port holds a fast producer back.
//!
//! FutureSDR's circular buffer is raw mapped memory whose items it neither initialises nor drops, so it
//! suits plain numbers only. These streams are a buffer type of our own, on an ordinary queue.

use std::any::Any;
use std::cell::Cell;
use std::collections::VecDeque;

use futuresdr::runtime::buffer::{ConnectionState, PortCore, PortEndpoint};
use futuresdr::runtime::dev::prelude::*;
use futuresdr::runtime::{BlockId, BlockMessage, Error, PortId};

use super::runtime::Shared;

/// A stream item that hands a value on, or only says how far its sender has got.
pub struct StreamItem<T> {
    /// The sender has dealt with every sample before this position.
    pub position: i64,
    content: Cell<Option<T>>,
}

impl<T> StreamItem<T> {
    fn new(position: i64, content: Option<T>) -> Self {
        Self { position, content: Cell::new(content) }
    }

    pub fn take(&self) -> Option<T> {
        self.content.take()
    }
}

/// What the two ends of a stream share.
struct Queue<T> {
    /// Items that the reader has not looked at yet.
    unseen: Vec<StreamItem<T>>,
    /// Those, and the items that it has seen and not consumed.
    in_stream: usize,
}

/// One end of a stream: its own block's port and, once connected, the queue and the other block's port.
struct End<T> {
    port: PortCore,
    peer: ConnectionState<(Shared<Queue<T>>, PortEndpoint)>,
}

impl<T> End<T> {
    fn new() -> Self {
        Self { port: PortCore::new_disconnected(), peer: ConnectionState::disconnected() }
    }

    fn endpoint(&self) -> PortEndpoint {
        PortEndpoint::new(self.port.inbox(), self.port.port_id())
    }

    fn queue(&self) -> &Shared<Queue<T>> {
        &self.peer.connected().0
    }

    fn wake_peer(&self) {
        self.peer.connected().1.inbox().notify();
    }

    /// Tells the other block that this one has finished, unless that has finished too.
    async fn close(&mut self, message: fn(PortId) -> BlockMessage) {
        let peer = self.peer.connected().1.clone();
        let _ = peer.inbox().send(message(peer.port_id())).await;
    }

    fn validate(&self) -> Result<(), Error> {
        if self.peer.is_connected() { Ok(()) } else { Err(self.port.not_connected_error()) }
    }
}

/// A block's output of [`StreamItem`]s, for one reader. It is filled through an [`Outbox`].
pub struct ItemWriter<T>(End<T>);

impl<T> Default for ItemWriter<T> {
    fn default() -> Self {
        Self(End::new())
    }
}

impl<T: Send + 'static> BufferWriter for ItemWriter<T> {
    type Reader = ItemReader<T>;

    fn init(&mut self, block_id: BlockId, port_id: PortId, inbox: BlockInbox) {
        self.0.port.init(block_id, port_id, inbox);
    }

    fn validate(&self) -> Result<(), Error> {
        self.0.validate()
    }

    fn connect(&mut self, reader: &mut ItemReader<T>) {
        assert!(!self.0.peer.is_connected(), "an owned value can go to one reader only");
        let queue = Shared::new(Queue { unseen: Vec::new(), in_stream: 0 });
        self.0.peer.set_connected((queue.clone(), reader.end.endpoint()));
        reader.end.peer.set_connected((queue, self.0.endpoint()));
    }

    async fn notify_finished(&mut self) {
        self.0.close(|input_id| BlockMessage::StreamInputDone { input_id }).await;
    }

    fn block_id(&self) -> BlockId {
        self.0.port.block_id()
    }

    fn port_id(&self) -> PortId {
        self.0.port.port_id()
    }
}

/// A block's input of [`StreamItem`]s.
pub struct ItemReader<T> {
    end: End<T>,
    seen: Vec<StreamItem<T>>,
    has_writer_finished: bool,
}

impl<T> Default for ItemReader<T> {
    fn default() -> Self {
        Self { end: End::new(), seen: Vec::new(), has_writer_finished: false }
    }
}

impl<T> ItemReader<T> {
    /// The items that have arrived and are not yet consumed, oldest first.
    pub fn slice(&mut self) -> &[StreamItem<T>] {
        self.seen.append(&mut self.end.queue().lock().unseen);
        &self.seen
    }

    /// Drops the first `count` items of [`ItemReader::slice`], which makes room for the writer.
    pub fn consume(&mut self, count: usize) {
        self.seen.drain(..count);
        self.end.queue().lock().in_stream -= count;
        self.end.wake_peer();
    }
}

#[async_trait]
impl<T: Send + 'static> BufferReader for ItemReader<T> {
    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn init(&mut self, block_id: BlockId, port_id: PortId, inbox: BlockInbox) {
        self.end.port.init(block_id, port_id, inbox);
    }

    fn validate(&self) -> Result<(), Error> {
        self.end.validate()
    }

    async fn notify_finished(&mut self) {
        self.end.close(|output_id| BlockMessage::StreamOutputDone { output_id }).await;
    }

    fn finish(&mut self) {
        self.has_writer_finished = true;
    }

    fn finished(&self) -> bool {
        self.has_writer_finished
    }

    fn block_id(&self) -> BlockId {
        self.end.port.block_id()
    }

    fn port_id(&self) -> PortId {
        self.end.port.port_id()
    }
}

/// Items that a block has made and its output has not yet had room for.
pub struct Outbox<T> {
    waiting: VecDeque<StreamItem<T>>,
    /// The most items in the stream at once. It bounds the memory and the delay that they stand for.
    depth: usize,
    position: i64,
}

impl<T> Outbox<T> {
    pub fn new(depth: usize) -> Self {
        Self { waiting: VecDeque::new(), depth, position: 0 }
    }

    pub fn push(&mut self, content: T) {
        self.waiting.push_back(StreamItem::new(self.position, Some(content)));
    }

    /// Says, after all that was pushed, that the sender has reached `position`.
    pub fn reach(&mut self, position: i64) {
        if std::mem::replace(&mut self.position, position) != position {
            match self.waiting.back_mut() {
                Some(last) => last.position = position,
                None => self.waiting.push_back(StreamItem::new(position, None)),
            }
        }
    }

    /// Sends what `output` has room for, and says whether that was all.
    pub fn flush(&mut self, output: &mut ItemWriter<T>) -> bool {
        let mut queue = output.0.queue().lock();
        let count = self.waiting.len().min(self.depth.saturating_sub(queue.in_stream));
        queue.unseen.extend(self.waiting.drain(..count));
        queue.in_stream += count;
        drop(queue);
        if count > 0 {
            output.0.wake_peer();
        }
        self.waiting.is_empty()
    }
}

/// Passes the content of every item in `input` to `handle`, and returns the last one's position.
pub fn unpack<T>(input: &mut ItemReader<T>, handle: impl FnMut(T)) -> Option<i64> {
    let items = input.slice();
    let (count, position) = (items.len(), items.last()?.position);
    items.iter().filter_map(StreamItem::take).for_each(handle);
    input.consume(count);
    Some(position)
}

/// An output on FutureSDR's own buffer, which holds at least `items`. `Copy` keeps owned values off it.
pub fn buffered<T: CpuSample + Copy>(items: usize) -> DefaultCpuWriter<T> {
    let mut output = DefaultCpuWriter::default();
    output.set_min_buffer_size_in_items(items);
    output
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    fn stream<T: Send + 'static>() -> (ItemWriter<T>, ItemReader<T>) {
        let (mut writer, mut reader) = (ItemWriter::default(), ItemReader::default());
        writer.init(BlockId(0), "output".into(), BlockInbox::disconnected());
        reader.init(BlockId(1), "input".into(), BlockInbox::disconnected());
        writer.connect(&mut reader);
        (writer, reader)
    }

    #[test]
    fn a_writer_is_held_back_until_items_are_consumed() {
        let ((mut writer, mut reader), mut outbox, mut received) = (stream(), Outbox::new(2), Vec::new());
        (1..=3).for_each(|number| outbox.push(number));
        outbox.reach(70);
        assert!(!outbox.flush(&mut writer));
        assert_eq!(reader.slice().len(), 2);
        assert!(!outbox.flush(&mut writer), "looking at items makes no room");
        assert_eq!(unpack(&mut reader, |number| received.push(number)), Some(0));
        assert!(outbox.flush(&mut writer));
        assert_eq!(unpack(&mut reader, |number| received.push(number)), Some(70));
        assert_eq!(received, [1, 2, 3]);
    }

    #[test]
    fn values_left_in_a_stream_are_dropped_with_it() {
        let ((mut writer, mut reader), mut outbox, value) = (stream(), Outbox::new(4), Arc::new(()));
        for _ in 0..2 {
            reader.slice();
            outbox.push(value.clone());
            outbox.flush(&mut writer);
        }
        assert_eq!(Arc::strong_count(&value), 3);
        drop((writer, reader));
        assert_eq!(Arc::strong_count(&value), 1);
    }
}
