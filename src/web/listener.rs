//! Connections: their limits, TLS, and finishing them on the way out.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::{GracefulShutdown, Watcher};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};

/// Under the usual limit of 1,024 open files. More wait in the kernel's queue.
const MAX_CONNECTIONS: usize = 900;
/// For the TLS handshake, for a request's headers, and for an idle connection.
const HEADER_TIME: Duration = Duration::from_secs(10);
const MAX_HEADER_BYTES: usize = 32 << 10;
/// Long enough for any delivery that has begun.
const DRAIN_TIME: Duration = Duration::from_secs(25);

#[derive(Clone)]
pub struct Tls(TlsAcceptor);

impl Tls {
    pub fn load(certificates: &Path, key: &Path) -> Result<Self> {
        let chain = CertificateDer::pem_file_iter(certificates).and_then(Iterator::collect);
        let chain = chain.with_context(|| format!("cannot read certificates from {}", certificates.display()))?;
        let key = PrivateKeyDer::from_pem_file(key)
            .with_context(|| format!("cannot read a private key from {}", key.display()))?;
        let config = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key)
            .context("the TLS key does not fit its certificate")?;
        Ok(Self(Arc::new(config).into()))
    }
}

/// Serves until `stop`, and then until the requests in flight are answered.
pub async fn listen(listener: TcpListener, tls: Option<Tls>, routes: axum::Router, stop: impl Future<Output = ()>) {
    let (graceful, room) = (GracefulShutdown::new(), Arc::new(Semaphore::new(MAX_CONNECTIONS)));
    let accept = async {
        while let Ok(place) = room.clone().acquire_owned().await {
            let Ok((stream, peer)) = listener.accept().await else {
                // Most likely out of files, which passes as connections close.
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let _ = stream.set_nodelay(true);
            let (routes, watcher, tls) = (routes.clone(), graceful.watcher(), tls.clone());
            tokio::spawn(async move {
                match tls {
                    None => answer(stream, peer, routes, watcher).await,
                    Some(Tls(acceptor)) => {
                        if let Ok(Ok(stream)) = timeout(HEADER_TIME, acceptor.accept(stream)).await {
                            answer(stream, peer, routes, watcher).await;
                        }
                    }
                }
                drop(place);
            });
        }
    };
    tokio::select! {
        () = accept => {}
        () = stop => {}
    }
    drop(listener);
    let _ = timeout(DRAIN_TIME, graceful.shutdown()).await;
}

async fn answer(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    peer: std::net::SocketAddr,
    routes: axum::Router,
    watcher: Watcher,
) {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIME).max_buf_size(MAX_HEADER_BYTES);
    let routes = TowerToHyperService::new(routes);
    let service = hyper::service::service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(peer);
        hyper::service::Service::call(&routes, request)
    });
    // A peer that hangs up or sends nonsense is its own affair.
    let _ = watcher.watch(http.serve_connection(TokioIo::new(stream), service)).await;
}
