//! Reading a reply without trusting its size.

use anyhow::{Result, ensure};

pub async fn body(mut response: reqwest::Response, limit: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(reqwest::Error::without_url)? {
        ensure!(bytes.len() + chunk.len() <= limit, "the reply is larger than {limit} bytes");
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}
