//! HTTP byte for byte, since a client library would tidy the requests that these tests are about.

use std::io::{Read, Write};
use std::net::TcpStream;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use url::{Position, Url};

use crate::harness::{Http, PATIENCE, Port};

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    head: String,
    pub body: String,
}

impl Answer {
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(": "));
        let (_, value) = headers.find(|(found, _)| found.eq_ignore_ascii_case(name))?;
        Some(value)
    }

    #[track_caller]
    fn cookie(&self) -> String {
        let cookie = (self.header("set-cookie")).unwrap_or_else(|| panic!("no cookie: {self:?}"));
        cookie.split(';').next().unwrap().to_owned()
    }
}

/// Speaks HTTP/1.0, so that the answer is not chunked and ends with the connection.
pub fn get(port: u16, target: &str, headers: &[&str]) -> Answer {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let request = format!("GET {target} HTTP/1.0\r\n{}\r\n\r\n", headers.join("\r\n"));
    stream.write_all(request.as_bytes()).unwrap();
    let mut answer = Vec::new();
    stream.read_to_end(&mut answer).unwrap();
    let answer = String::from_utf8_lossy(&answer);
    let (head, body) = answer.split_once("\r\n\r\n").unwrap();
    Answer {
        status: head.split(' ').nth(1).unwrap().parse().unwrap(),
        head: head.to_owned(),
        body: body.to_owned(),
    }
}

/// Takes a signed-in browser from `path` to Kith and back, and gives the cookie that lets it in.
/// `visit` sends a target and a `Cookie` header to the site.
pub async fn pass(browser: &Http, path: &str, visit: impl Fn(&str, &str) -> Answer) -> String {
    let first = visit(path, "Cookie: own=1");
    let verifier = format!("Cookie: {}", first.cookie());
    let sign_in = first.header("location").unwrap();
    let callback: Url = browser.get(sign_in).await.location();
    visit(&callback[Position::BeforePath..], &verifier).cookie()
}

/// Starts an application that answers with the request that it got. It ends with the test, which
/// must have a worker thread for it.
pub async fn echo(port: &Port) {
    let listener = TcpListener::bind(("127.0.0.1", port.number()));
    let listener = listener.await.unwrap();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let (mut stream, mut request) = (BufReader::new(stream), String::new());
            while stream.read_line(&mut request).await.unwrap() > "\r\n".len() {}
            let length = request.len();
            let answer = format!(
                "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n{request}"
            );
            stream.write_all(answer.as_bytes()).await.unwrap();
        }
    });
}
