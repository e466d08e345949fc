//! The open connections, bounded in number, memory and time.
//!
//! At the limit, the connection that has kept the node waiting longest is closed to make room. So
//! slow or silent callers cannot lock others out, however many connections they open.

use std::collections::HashMap;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use hyper::body::{Body, Bytes, Frame, SizeHint};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::limits;

/// Chunks of a body that are smaller than this are joined before its handler gets them.
const MIN_CHUNK_BYTES: usize = 4 << 10;

/// What a connection is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// Sending an answer, or between requests.
    Idle,
    Head,
    /// Receiving a body. The code that reads it has its own timeout, so that it can still send an
    /// error response.
    Body,
    /// The node is handling a request, so the wait does not count against the caller.
    Busy,
}

pub(super) struct Connections {
    limit: usize,
    open: Mutex<HashMap<u64, Arc<Slot>>>,
    next_id: AtomicU64,
    stopping: AtomicBool,
    shed: AtomicU64,
}

struct Slot {
    phase: Mutex<(Phase, Instant)>,
    large: AtomicBool,
    close: Notify,
}

impl Connections {
    pub(super) fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self {
            limit,
            open: Mutex::default(),
            next_id: AtomicU64::new(0),
            stopping: AtomicBool::new(false),
            shed: AtomicU64::new(0),
        })
    }

    /// Registers a new connection. Returns `None` if the limit is reached and every connection is
    /// busy with a request.
    pub(super) fn admit(self: &Arc<Self>) -> Option<Connection> {
        let mut open = self.open.lock();
        if open.len() >= self.limit && !self.shed_one(&mut open, |_| true) {
            return None;
        }
        let id = self.next_id.fetch_add(1, Relaxed);
        let slot = Arc::new(Slot {
            phase: Mutex::new((Phase::Head, Instant::now())),
            large: AtomicBool::new(false),
            close: Notify::new(),
        });
        open.insert(id, slot.clone());
        Some(Connection {
            id,
            slot,
            all: self.clone(),
            request_bytes: AtomicUsize::new(0),
        })
    }

    /// Closes the connections that have timed out. One periodic sweep is cheaper than a timer for
    /// each request.
    pub(super) fn sweep(&self, now: Instant) {
        let idle_time = if self.is_stopping() {
            limits::SHUTDOWN_IDLE_TIME
        } else {
            limits::IDLE_TIME
        };
        for slot in self.open.lock().values() {
            let (phase, since) = *slot.phase.lock();
            let allowed = match phase {
                Phase::Idle => idle_time,
                Phase::Head => limits::RECEIVE_TIME,
                Phase::Body | Phase::Busy => Duration::MAX,
            };
            if now.saturating_duration_since(since) > allowed {
                slot.close.notify_one();
            }
        }
    }

    /// From now on each answer is the last on its connection.
    pub(super) fn begin_stopping(&self) {
        self.stopping.store(true, Relaxed);
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.stopping.load(Relaxed)
    }

    pub(super) fn open(&self) -> usize {
        self.open.lock().len()
    }

    /// How many connections were closed or refused because of the limits.
    pub(super) fn shed(&self) -> u64 {
        self.shed.load(Relaxed)
    }

    fn shed_one(&self, open: &mut HashMap<u64, Arc<Slot>>, among: impl Fn(&Slot) -> bool) -> bool {
        self.shed.fetch_add(1, Relaxed);
        let waiting = open
            .iter()
            .filter(|(_, slot)| among(slot))
            .filter_map(|(id, slot)| {
                let (phase, since) = *slot.phase.lock();
                (phase != Phase::Busy).then_some((since, *id))
            });
        let longest = waiting.min().and_then(|(_, id)| open.remove(&id));
        longest.inspect(|slot| slot.close.notify_one()).is_some()
    }
}

/// One open connection. It counts against the limit until this is dropped.
pub(super) struct Connection {
    id: u64,
    slot: Arc<Slot>,
    all: Arc<Connections>,
    request_bytes: AtomicUsize,
}

impl Connection {
    pub(super) fn enter(&self, phase: Phase, now: Instant) {
        *self.slot.phase.lock() = (phase, now);
        if phase == Phase::Idle {
            self.request_bytes.store(0, Relaxed);
        }
    }

    /// Accounts for bytes from the caller. `false` if there is no room for a request this large.
    pub(super) fn receive(&self, bytes: usize) -> bool {
        let earlier = self.request_bytes.fetch_add(bytes, Relaxed);
        if earlier == 0 && bytes > 0 && self.slot.phase.lock().0 == Phase::Idle {
            self.enter(Phase::Head, Instant::now());
        }
        if earlier + bytes <= limits::LARGE_REQUEST_BYTES || self.slot.large.load(Relaxed) {
            return true;
        }
        let is_large = |slot: &Slot| slot.large.load(Relaxed);
        let mut open = self.all.open.lock();
        let has_room = open.values().filter(|slot| is_large(slot)).count()
            < limits::LARGE_CONNECTIONS
            || self.all.shed_one(&mut open, is_large);
        self.slot.large.store(has_room, Relaxed);
        has_room && open.contains_key(&self.id)
    }

    /// Wraps a body that the handler reads itself. The connection becomes [`Phase::Busy`] when the
    /// body ends.
    pub(super) fn watch<B: Body>(&self, body: B) -> Watched<B> {
        let watched = Watched {
            body,
            slot: self.slot.clone(),
            joined: Vec::new(),
            has_ended: false,
        };
        watched.note_end(watched.body.is_end_stream());
        watched
    }

    /// Resolves when the connection must be closed.
    pub(super) async fn evicted(&self) {
        self.slot.close.notified().await;
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.all.is_stopping()
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.all.open.lock().remove(&self.id);
    }
}

pub(super) struct Watched<B> {
    body: B,
    slot: Arc<Slot>,
    /// Collects small chunks. A handler keeps a list of the chunks, and a list of one-byte chunks
    /// would take 32 times the body's size.
    joined: Vec<u8>,
    has_ended: bool,
}

impl<B> Watched<B> {
    fn note_end(&self, has_ended: bool) {
        if has_ended {
            self.slot.phase.lock().0 = Phase::Busy;
        }
    }
}

impl<B: Body<Data = Bytes> + Unpin> Body for Watched<B> {
    type Data = Bytes;
    type Error = B::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, B::Error>>> {
        while !self.has_ended && self.joined.len() < MIN_CHUNK_BYTES {
            let frame = ready!(Pin::new(&mut self.body).poll_frame(cx)).transpose()?;
            self.has_ended = frame.is_none() || self.body.is_end_stream();
            self.note_end(self.has_ended);
            let chunk = frame.and_then(|frame| frame.into_data().ok());
            self.joined.extend_from_slice(&chunk.unwrap_or_default());
        }
        let joined = std::mem::take(&mut self.joined).into_boxed_slice();
        Poll::Ready((!joined.is_empty()).then(|| Ok(Frame::data(joined.into()))))
    }

    fn size_hint(&self) -> SizeHint {
        let mut hint = SizeHint::new();
        hint.set_lower((self.body.size_hint().lower()).saturating_add(self.joined.len() as u64));
        hint
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn is_evicted(connection: &Connection) -> bool {
        connection.evicted().now_or_never().is_some()
    }

    #[test]
    fn the_longest_wait_makes_way_and_work_in_progress_never_does() {
        let all = Connections::new(3);
        let [busy, slow, recent] = [(); 3].map(|()| all.admit().unwrap());
        let start = Instant::now();
        busy.enter(Phase::Busy, start);
        slow.enter(Phase::Body, start + Duration::from_secs(1));
        recent.enter(Phase::Idle, start + Duration::from_secs(2));

        let newcomer = all.admit().unwrap();
        assert_eq!(
            [&busy, &slow, &recent].map(is_evicted),
            [false, true, false]
        );

        recent.enter(Phase::Busy, start);
        newcomer.enter(Phase::Busy, start);
        assert!(all.admit().is_none());
    }

    #[test]
    fn a_connection_is_safe_once_its_handler_has_the_whole_body() {
        let all = Connections::new(1);
        let member = all.admit().unwrap();
        let body = member.watch(axum::body::Body::from("a page of state"));
        assert_eq!(member.slot.phase.lock().0, Phase::Head);
        http_body_util::BodyExt::collect(body)
            .now_or_never()
            .unwrap()
            .unwrap();
        assert!(all.admit().is_none() && !is_evicted(&member));
    }

    #[test]
    fn large_requests_displace_only_one_another() {
        let all = Connections::new(limits::CONNECTIONS);
        let small = all.admit().unwrap();
        let large: Vec<_> = (0..=limits::LARGE_CONNECTIONS)
            .map(|_| all.admit().unwrap())
            .collect();
        assert!(
            large
                .iter()
                .all(|one| one.receive(limits::LARGE_REQUEST_BYTES + 1))
        );
        assert!(is_evicted(&large[0]) && !is_evicted(&large[1]) && !is_evicted(&small));
    }

    #[test]
    fn a_large_request_is_turned_away_when_128_are_being_served() {
        let all = Connections::new(limits::CONNECTIONS);
        let served: Vec<_> = (0..128).map(|_| all.admit().unwrap()).collect();
        for connection in &served {
            assert!(connection.receive(17 << 10));
            connection.enter(Phase::Busy, Instant::now());
        }
        let late = all.admit().unwrap();
        assert!(late.receive(16 << 10) && !late.receive(1));
        assert!(!served.iter().any(is_evicted));
    }

    #[test]
    fn an_idle_connection_is_closed_after_75_seconds_and_a_busy_one_is_not() {
        let all = Connections::new(2);
        let [idle, busy] = [(); 2].map(|()| all.admit().unwrap());
        let start = Instant::now();
        idle.enter(Phase::Idle, start);
        busy.enter(Phase::Busy, start);
        all.sweep(start + Duration::from_secs(75));
        assert_eq!([&idle, &busy].map(is_evicted), [false, false]);
        all.sweep(start + Duration::from_secs(76));
        assert_eq!([&idle, &busy].map(is_evicted), [true, false]);
    }

    #[test]
    fn a_trickle_of_bytes_buys_no_time() {
        let all = Connections::new(2);
        let [trickling, idle] = [(); 2].map(|()| all.admit().unwrap());
        let start = Instant::now();
        idle.enter(Phase::Idle, start);
        trickling.enter(Phase::Idle, start);
        assert!(trickling.receive(1));
        let begun = Instant::now();
        assert!(trickling.receive(1));

        all.sweep(begun + limits::RECEIVE_TIME + Duration::from_nanos(1));
        assert_eq!([&trickling, &idle].map(is_evicted), [true, false]);
        all.sweep(start + limits::IDLE_TIME * 2);
        assert!(is_evicted(&idle));
    }
}
