//! Accepts connections and speaks TLS and HTTP on them, until it is told to stop.

use std::convert::Infallible;
use std::io;
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader, ReadBuf};
use tokio::time::{sleep, timeout};
use tracing::{debug, warn};

use super::connections::{Connection, Connections};
use super::edge::{Caller, Edge};
use super::limits;
use super::socket::{Socket, Stream};
use super::tls::Certificates;

/// File descriptors reserved for the database, peers and the directory.
const OTHER_FILES: u64 = 256;
/// hyper doubles a connection's buffer each time that a read fills it, and keeps it at that size.
const READ_BYTES: usize = 8 << 10;
const TLS_HANDSHAKE_RECORD: u8 = 22;
const TOO_BUSY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\n\
    connection: close\r\ncontent-length: 0\r\n\r\n";
const NOT_TLS: &[u8] = b"HTTP/1.1 400 Bad Request\r\nconnection: close\r\n\
    content-type: text/plain\r\ncontent-length: 34\r\n\r\nThis port speaks https, not http.\n";

pub(super) struct Listener {
    pub(super) connections: Arc<Connections>,
    pub(super) certificates: Option<Certificates>,
    pub(super) edge: Edge,
}

impl Listener {
    /// Serves until `stop`, then finishes the requests that have begun.
    pub(super) async fn serve(self, socket: Socket, stop: impl Future<Output = ()>) {
        let this = Arc::new(self);
        let mut stop = pin!(stop);
        let mut sweeps = tokio::time::interval(Duration::from_secs(1));
        loop {
            tokio::select! {
                () = &mut stop => break,
                _ = sweeps.tick() => this.connections.sweep(Instant::now()),
                accepted = socket.accept() => match accepted {
                    Ok((stream, address)) => {
                        this.take(stream, address);
                        // Yield, because accepting faster than the node can read would evict
                        // connections whose requests have arrived and are only waiting to be read.
                        tokio::task::yield_now().await;
                    }
                    Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                    Err(error) => {
                        warn!(%error, "cannot accept a connection");
                        sleep(Duration::from_millis(100)).await;
                    }
                },
            }
        }
        this.connections.begin_stopping();
        // Closing the socket would reset the connections in the kernel's backlog, so they are
        // accepted first.
        let waiting = || {
            tokio::task::unconstrained(socket.accept())
                .now_or_never()?
                .ok()
        };
        for (stream, address) in std::iter::from_fn(waiting).take(limits::CONNECTIONS) {
            this.take(stream, address);
        }
        drop(socket);
        if timeout(limits::SHUTDOWN_TIME, this.drain()).await.is_err() {
            warn!(
                connections = this.connections.open(),
                "stopping with requests unanswered"
            );
        }
    }

    async fn drain(&self) {
        while self.connections.open() > 0 {
            self.connections.sweep(Instant::now());
            sleep(Duration::from_millis(20)).await;
        }
    }

    fn take(self: &Arc<Self>, mut stream: Stream, address: IpAddr) {
        let this = self.clone();
        let Some(connection) = self.connections.admit() else {
            if self.certificates.is_none() {
                tokio::spawn(async move { stream.write_all(TOO_BUSY).await });
            }
            return;
        };
        tokio::spawn(async move {
            let stream = Metered {
                stream,
                connection: &connection,
            };
            tokio::select! {
                biased;
                () = connection.evicted() => debug!(%address, "closed a waiting connection"),
                outcome = this.converse(stream, address) => if let Err(error) = outcome {
                    debug!(%address, %error, "a connection failed");
                },
            }
        });
    }

    async fn converse(&self, stream: Metered<'_>, address: IpAddr) -> io::Result<()> {
        let mut caller = Caller {
            address,
            certificate: None,
            connection: stream.connection,
        };
        let Some(certificates) = &self.certificates else {
            let stream = super::tls::notice_handshake(stream, address).await?;
            return self.speak_http(stream, &caller).await;
        };
        // Boxed, so that a plain connection does not carry room for TLS.
        Box::pin(async move {
            let mut stream = BufReader::with_capacity(1, stream);
            if stream
                .fill_buf()
                .await?
                .first()
                .is_some_and(|byte| *byte != TLS_HANDSHAKE_RECORD)
            {
                stream.write_all(NOT_TLS).await?;
                return linger(stream).await;
            }
            let (stream, certificate) = certificates.accept(stream).await?;
            caller.certificate = certificate;
            self.speak_http(stream, &caller).await
        })
        .await
    }

    async fn speak_http(
        &self,
        mut stream: impl AsyncRead + AsyncWrite + Unpin,
        caller: &Caller<'_>,
    ) -> io::Result<()> {
        let refused = AtomicBool::new(false);
        let service = service_fn(|request| async {
            let response = self.edge.answer(request, caller).await;
            refused.store(response.status().as_u16() >= 400, Relaxed);
            Ok::<_, Infallible>(response)
        });
        let outcome = http1::Builder::new()
            .max_buf_size(limits::HEAD_BYTES)
            .max_header_size(limits::HEAD_BYTES)
            .header_read_timeout(None)
            .serve_connection(TokioIo::new(&mut stream), service)
            .await;
        if outcome.as_ref().is_err_and(hyper::Error::is_parse) || refused.load(Relaxed) {
            linger(stream).await?;
        }
        outcome.map_err(io::Error::other)
    }
}

/// Discards the remaining input before closing. Closing with unread input sends a TCP reset, which
/// can destroy the response before the caller reads it.
async fn linger(mut stream: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
    stream.shutdown().await?;
    let _ = timeout(
        limits::LINGER_TIME,
        tokio::io::copy(&mut stream, &mut tokio::io::sink()),
    )
    .await;
    Ok(())
}

/// Raises the limit on open files, and returns how many connections fit within it.
pub(super) fn connection_limit() -> usize {
    let maximum = getrlimit(Resource::Nofile).maximum;
    // If this fails, the lower limit is read back below and respected.
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: maximum,
            maximum,
        },
    );
    let files = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    let room = files.saturating_sub(OTHER_FILES).max(files / 2);
    usize::try_from(room)
        .unwrap_or(usize::MAX)
        .min(limits::CONNECTIONS)
}

/// A stream that tells its connection how much has arrived.
struct Metered<'a> {
    stream: Stream,
    connection: &'a Connection,
}

impl AsyncRead for Metered<'_> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        if buffer.remaining() > READ_BYTES {
            let mut part = ReadBuf::new(buffer.initialize_unfilled_to(READ_BYTES));
            ready!(Pin::new(&mut self.stream).poll_read(cx, &mut part))?;
            let bytes = part.filled().len();
            buffer.advance(bytes);
        } else {
            ready!(Pin::new(&mut self.stream).poll_read(cx, buffer))?;
        }
        if !self.connection.receive(buffer.filled().len() - before) {
            buffer.set_filled(before);
            return Poll::Ready(Err(io::Error::other("no room for another large request")));
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Metered<'_> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
