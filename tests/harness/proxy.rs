//! A TCP proxy on loopback: a link that a test can cut, or a round-robin balancer.

use std::sync::Arc;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};

use super::{Node, Port};

pub struct Proxy {
    port: Port,
    cut: watch::Sender<bool>,
    task: JoinHandle<()>,
}

impl Proxy {
    /// Gives each connection to the next of these ports that accepts it.
    pub async fn to(ports: impl IntoIterator<Item = u16>) -> Self {
        let ports: Arc<[u16]> = ports.into_iter().collect();
        let port = Port::reserve();
        let listener = TcpListener::bind(("127.0.0.1", port.number()))
            .await
            .unwrap();
        let (cut, is_cut) = watch::channel(false);
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            for turn in 0.. {
                let (client, _) = listener.accept().await.unwrap();
                connections.spawn(relay(client, ports.clone(), turn, is_cut.clone()));
                while connections.try_join_next().is_some() {}
            }
        });
        Self { port, cut, task }
    }

    pub fn port(&self) -> u16 {
        self.port.number()
    }

    /// The node's base URL, through this proxy.
    pub fn url_of(&self, node: &Node) -> String {
        node.url("")
            .replace(&format!(":{}", node.port()), &format!(":{}", self.port))
    }

    /// Closes every connection, and each new one, until [`Self::heal`].
    pub fn cut(&self) {
        self.cut.send_replace(true);
    }

    pub fn heal(&self) {
        self.cut.send_replace(false);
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
    mut cut: watch::Receiver<bool>,
) {
    let copy = async {
        for port in ports
            .iter()
            .cycle()
            .skip(turn % ports.len())
            .take(ports.len())
        {
            if let Ok(mut server) = TcpStream::connect(("127.0.0.1", *port)).await {
                let _ = client.set_nodelay(true).and(server.set_nodelay(true));
                let _ = tokio::io::copy_bidirectional(&mut client, &mut server).await;
                return;
            }
        }
    };
    tokio::select! {
        biased;
        _ = cut.wait_for(|cut| *cut) => {}
        () = copy => {}
    }
}
