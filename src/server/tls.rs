//! The certificate that the listener presents. A reload replaces it without closing any connection.

use std::io;
use std::net::IpAddr;
use std::sync::{Arc, Once};

use arc_swap::ArcSwap;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, BufReader};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::Error;
use crate::config::{Config, Tls, read_pem};
use crate::crypto::tls::{self, ClientCa, PeerCertificate};

#[derive(Clone)]
pub(super) struct Certificates(Arc<ArcSwap<Loaded>>);

struct Loaded {
    acceptor: TlsAcceptor,
    client_ca: Option<ClientCa>,
    expires_at_secs: i64,
}

impl Certificates {
    /// `None` for a node that does not serve TLS.
    pub(super) fn load(config: &Config) -> Result<Option<Self>, Error> {
        let Some(
            settings @ Tls {
                cert_file: Some(cert_file),
                key_file: Some(key_file),
                ..
            },
        ) = &config.tls
        else {
            return Ok(None);
        };
        let chain = read_pem(cert_file)?;
        let server =
            tls::server_config(&chain, &read_pem(key_file)?, settings.request_client_certs)
                .map_err(|cause| {
                    format!(
                        "{} and {}: {cause}",
                        cert_file.display(),
                        key_file.display()
                    )
                })?;
        let client_ca = match &settings.client_ca_file {
            Some(file) => Some(
                ClientCa::from_pem(&read_pem(file)?)
                    .map_err(|cause| format!("{}: {cause}", file.display()))?,
            ),
            None => None,
        };
        let expires_at_secs = expiry(&chain).unwrap_or(i64::MAX);
        let loaded = Loaded {
            acceptor: Arc::new(server).into(),
            client_ca,
            expires_at_secs,
        };
        Ok(Some(Self(Arc::new(ArcSwap::from_pointee(loaded)))))
    }

    /// Open connections keep the certificate that they started with.
    pub(super) fn replace(&self, newer: &Self) {
        self.0.store(newer.0.load_full());
    }

    pub(super) fn expires_at_secs(&self) -> i64 {
        self.0.load().expires_at_secs
    }

    pub(super) async fn accept<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        stream: S,
    ) -> io::Result<(TlsStream<S>, Option<PeerCertificate>)> {
        let loaded = self.0.load_full();
        let stream = loaded.acceptor.accept(stream).await?;
        let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
        let certificate = PeerCertificate::new(chain, loaded.client_ca.as_ref());
        Ok((stream, certificate))
    }
}

/// For a port without TLS. A caller that begins a handshake can read no text, so the hint goes to
/// the log, and only once, as any stranger can cause it.
pub(super) async fn notice_handshake<S: AsyncRead + Unpin>(
    stream: S,
    address: IpAddr,
) -> io::Result<BufReader<S>> {
    const HANDSHAKE_RECORD: u8 = 22;
    static HINT: Once = Once::new();
    let mut stream = BufReader::with_capacity(1, stream);
    if stream.fill_buf().await?.first() == Some(&HANDSHAKE_RECORD) {
        HINT.call_once(|| {
            tracing::warn!(
                %address,
                "a caller tried https, and this port speaks http: write http:// in its URL, or \
                 set `cert_file` and `key_file` under [tls]"
            );
        });
    }
    Ok(stream)
}

fn expiry(chain: &[u8]) -> Option<i64> {
    let chain = tls::certificates(chain).ok()?;
    let leaf: x509_cert::Certificate = der::Decode::from_der(chain.first()?).ok()?;
    leaf.tbs_certificate()
        .validity()
        .not_after
        .to_unix_duration()
        .as_secs()
        .try_into()
        .ok()
}
