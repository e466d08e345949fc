//! Sends prepared HTTP/1.1 requests over kept connections. The replies are checked afterwards, so
//! that the load's core does little else while the clock runs.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Instant;

use futures_util::future::join_all;
use rustls::pki_types::{CertificateDer, pem::PemObject};
use serde_json::Value;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use crate::harness::{PATIENCE, pki};
use crate::machine;

pub const CONNECTIONS: usize = 64;

#[derive(Clone, Copy)]
pub struct Server {
    pub port: u16,
    pub tls: bool,
    pub pid: u32,
}

pub struct Connection {
    stream: Box<dyn Stream>,
    buffer: Vec<u8>,
}

trait Stream: AsyncRead + AsyncWrite + Unpin {}
impl<T: AsyncRead + AsyncWrite + Unpin> Stream for T {}

pub struct Reply {
    text: String,
    body_at: usize,
}

/// What one request of a run took.
#[derive(Clone, Copy)]
pub struct Cost {
    pub cpu_micros: f64,
    pub per_second: f64,
}

impl Server {
    /// The replies, in the order of the requests.
    pub async fn run(self, requests: &[impl AsRef<[u8]>]) -> (Vec<Reply>, Cost) {
        self.run_over(CONNECTIONS, requests).await
    }

    pub async fn run_over(
        self,
        connections: usize,
        requests: &[impl AsRef<[u8]>],
    ) -> (Vec<Reply>, Cost) {
        let connections = join_all((0..connections).map(|_| self.connect())).await;
        let next = &Cell::new(0);
        let work = async |mut connection: Connection| {
            let mut replies = Vec::new();
            loop {
                let index = next.replace(next.get() + 1);
                let Some(request) = requests.get(index) else {
                    return replies;
                };
                replies.push((index, connection.send(request.as_ref()).await));
            }
        };
        let (cpu_before, began) = (machine::cpu_micros(self.pid), Instant::now());
        let all = join_all(connections.into_iter().map(work));
        let replies = tokio::time::timeout(PATIENCE * 5, all).await.unwrap();
        let cost = Cost {
            per_second: requests.len() as f64 / began.elapsed().as_secs_f64(),
            cpu_micros: (machine::cpu_micros(self.pid) - cpu_before) / requests.len() as f64,
        };
        let mut replies: Vec<_> = replies.into_iter().flatten().collect();
        replies.sort_by_key(|(index, _)| *index);
        (replies.into_iter().map(|(_, reply)| reply).collect(), cost)
    }

    pub async fn connect(self) -> Connection {
        let socket = TcpStream::connect(("127.0.0.1", self.port)).await.unwrap();
        socket.set_nodelay(true).unwrap();
        let stream: Box<dyn Stream> = if self.tls {
            let name = "localhost".try_into().unwrap();
            Box::new(connector().connect(name, socket).await.unwrap())
        } else {
            Box::new(socket)
        };
        let buffer = Vec::with_capacity(8192);
        Connection { stream, buffer }
    }

    /// `headers` is empty, or lines that each end in CRLF.
    pub fn request(self, method: &str, target: &str, headers: &str, body: &str) -> String {
        let (port, length) = (self.port, body.len());
        format!(
            "{method} {target} HTTP/1.1\r\nhost: 127.0.0.1:{port}\r\n{headers}\
             content-length: {length}\r\n\r\n{body}"
        )
    }
}

impl Connection {
    pub async fn send(&mut self, request: &[u8]) -> Reply {
        self.stream.write_all(request).await.unwrap();
        self.stream.flush().await.unwrap();
        self.buffer.clear();
        loop {
            let read = self.stream.read_buf(&mut self.buffer).await.unwrap();
            assert_ne!(read, 0, "the server closed the connection");
            if let Some(reply) = Reply::parse(&self.buffer) {
                return reply;
            }
        }
    }
}

impl Reply {
    /// `None` until it is whole. All three servers state the length.
    fn parse(bytes: &[u8]) -> Option<Self> {
        let text = str::from_utf8(bytes).ok()?;
        let body_at = text.find("\r\n\r\n")? + 4;
        let length = header(&text[..body_at], "content-length").expect("no content-length");
        (text.len() >= body_at + length.parse::<usize>().unwrap()).then(|| Self {
            text: text.to_owned(),
            body_at,
        })
    }

    #[track_caller]
    pub fn expect(&self, status: &str) -> &Self {
        assert_eq!(&self.text[9..12], status, "{}", self.text);
        self
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        header(&self.text[..self.body_at], name)
    }

    /// The header with which a browser sends back the cookies that this reply sets.
    pub fn cookie_header(&self) -> String {
        let lines = self.text[..self.body_at].lines();
        let set = lines.filter_map(|line| line.strip_prefix("set-cookie: "));
        let cookies: Vec<_> = set.filter_map(|cookie| cookie.split(';').next()).collect();
        format!("cookie: {}\r\n", cookies.join("; "))
    }

    /// The body of a 200.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.expect("200").text[self.body_at..]).unwrap()
    }
}

fn header<'a>(head: &'a str, name: &str) -> Option<&'a str> {
    let mut lines = head.lines().filter_map(|line| line.split_once(": "));
    lines.find_map(|(given, value)| given.eq_ignore_ascii_case(name).then_some(value))
}

fn connector() -> TlsConnector {
    let mut roots = rustls::RootCertStore::empty();
    let authority = CertificateDer::from_pem_slice(pki::ca_pem().as_bytes()).unwrap();
    roots.add(authority).unwrap();
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    let config = rustls::ClientConfig::builder_with_provider(provider.into());
    let config =
        (config.with_safe_default_protocol_versions().unwrap()).with_root_certificates(roots);
    Arc::new(config.with_no_client_auth()).into()
}
