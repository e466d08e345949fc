//! Bytes straight onto a node's socket, for requests that no HTTP client would send.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::harness::{Node, PATIENCE};

pub async fn send(node: &Node, bytes: impl AsRef<[u8]>) -> TcpStream {
    let mut stream = TcpStream::connect(("127.0.0.1", node.port()))
        .await
        .unwrap();
    // The node may refuse, and close, before it has heard everything.
    let _ = stream.write_all(bytes.as_ref()).await;
    stream
}

/// All that the node says before it closes the connection.
pub async fn answer(mut stream: TcpStream) -> String {
    let mut bytes = Vec::new();
    let _ = (tokio::time::timeout(PATIENCE, stream.read_to_end(&mut bytes)).await)
        .expect("the node kept the connection open");
    String::from_utf8_lossy(&bytes).into_owned()
}

pub async fn exchange(node: &Node, bytes: impl AsRef<[u8]>) -> String {
    answer(send(node, bytes).await).await
}

/// Asks for `/health` on a connection that stays open, and says whether it got it.
pub async fn is_healthy(stream: &mut (impl AsyncReadExt + AsyncWriteExt + Unpin)) -> bool {
    let exchange = async {
        stream
            .write_all(b"GET /health HTTP/1.1\r\nHost: kith\r\n\r\n")
            .await?;
        let mut reply = Vec::new();
        while reply.last() != Some(&b'}') {
            reply.push(stream.read_u8().await?);
        }
        std::io::Result::Ok(reply.starts_with(b"HTTP/1.1 200"))
    };
    exchange.await.unwrap_or(false)
}
