//! A TCP proxy on loopback: a link that a test can cut or hang, or a round-robin balancer.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};

use super::{Node, Port};

pub struct Proxy {
    port: u16,
    link: watch::Sender<Link>,
    bytes: Arc<AtomicU64>,
    task: JoinHandle<()>,
    _reserved: Option<Port>,
}

#[derive(Clone, Copy, Default)]
struct Link {
    is_cut: bool,
    is_hung: bool,
    /// A connection lasts only as long as the generation that it began in.
    generation: u64,
}

impl Proxy {
    /// Gives each connection to the next of these ports that accepts it.
    pub async fn to(ports: impl IntoIterator<Item = u16>) -> Self {
        let port = Port::reserve();
        let mut proxy = Self::at(([127, 0, 0, 1], port.number()).into(), ports).await;
        proxy._reserved = Some(port);
        proxy
    }

    /// The same on a loopback address whose port the test has reserved.
    pub async fn at(address: SocketAddr, ports: impl IntoIterator<Item = u16>) -> Self {
        let ports: Arc<[u16]> = ports.into_iter().collect();
        let listener = TcpListener::bind(address).await.unwrap();
        let (link, state) = watch::channel(Link::default());
        let bytes = Arc::<AtomicU64>::default();
        let counter = bytes.clone();
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            for turn in 0.. {
                let (client, _) = listener.accept().await.unwrap();
                let (state, counter) = (state.clone(), counter.clone());
                connections.spawn(relay(client, ports.clone(), turn, state, counter));
                while connections.try_join_next().is_some() {}
            }
        });
        Self {
            port: address.port(),
            link,
            bytes,
            task,
            _reserved: None,
        }
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    /// How much has passed through, in both directions.
    #[allow(dead_code, reason = "only the benchmark asks")]
    pub fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    /// The node's base URL, through this proxy.
    pub fn url_of(&self, node: &Node) -> String {
        node.url("")
            .replace(&format!(":{}", node.port()), &format!(":{}", self.port))
    }

    /// Closes every connection, and each new one, until [`Self::heal`].
    pub fn cut(&self) {
        self.link.send_modify(|link| link.is_cut = true);
    }

    /// Keeps connections and accepts new ones, but passes nothing on until [`Self::heal`].
    pub fn hang(&self) {
        self.link.send_modify(|link| link.is_hung = true);
    }

    /// Closes the connections that are open, and goes on accepting.
    pub fn drop_connections(&self) {
        self.link.send_modify(|link| link.generation += 1);
    }

    pub fn heal(&self) {
        self.link
            .send_modify(|link| (link.is_cut, link.is_hung) = (false, false));
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn relay(
    mut client: TcpStream,
    ports: Arc<[u16]>,
    turn: usize,
    mut state: watch::Receiver<Link>,
    bytes: Arc<AtomicU64>,
) {
    let mut copy = std::pin::pin!(async {
        for port in ports
            .iter()
            .cycle()
            .skip(turn % ports.len())
            .take(ports.len())
        {
            if let Ok(mut server) = TcpStream::connect(("127.0.0.1", *port)).await {
                let _ = client.set_nodelay(true).and(server.set_nodelay(true));
                let (client, server) = (client.split(), server.split());
                let _ = tokio::try_join!(
                    pass_on(client.0, server.1, &bytes),
                    pass_on(server.0, client.1, &bytes)
                );
                return;
            }
        }
    });
    let generation = state.borrow().generation;
    loop {
        let link = *state.borrow_and_update();
        if link.is_cut || link.generation != generation {
            return;
        }
        tokio::select! {
            biased;
            changed = state.changed() => if changed.is_err() { return },
            () = &mut copy, if !link.is_hung => return,
        }
    }
}

async fn pass_on(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    bytes: &AtomicU64,
) -> std::io::Result<()> {
    let mut buffer = Vec::with_capacity(64 * 1024);
    while from.read_buf(&mut buffer).await? > 0 {
        bytes.fetch_add(buffer.len() as u64, Relaxed);
        to.write_all(&buffer).await?;
        buffer.clear();
    }
    to.shutdown().await
}
