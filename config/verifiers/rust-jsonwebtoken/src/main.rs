//! Verifies Basil's JWT-SVIDs with jsonwebtoken.
//!
//! Usage: verify JWKS_URL SPIFFE_ISSUER AUDIENCE, with one token a line on standard input.

use std::error::Error;
use std::time::{Duration, Instant};

use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, Validation, decode, decode_header};
use serde_json::Value;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const CACHE_TIME: Duration = Duration::from_secs(5);
/// Keeps tokens with made-up kids from causing a fetch each.
const COOLDOWN: Duration = Duration::from_secs(1);
const ALGORITHMS: [Algorithm; 3] = [Algorithm::RS256, Algorithm::ES256, Algorithm::ES384];

/// The crate fetches nothing, so the cache is ours.
struct Keys {
    url: String,
    cached: Option<(Instant, JwkSet)>,
}

impl Keys {
    fn find(&mut self, kid: &str) -> Result<DecodingKey> {
        let is_good = |(fetched, set): &(Instant, JwkSet)| match set.find(kid) {
            Some(_) => fetched.elapsed() < CACHE_TIME,
            None => fetched.elapsed() < COOLDOWN,
        };
        if !self.cached.as_ref().is_some_and(is_good) {
            let timeout = Some(Duration::from_secs(5));
            let request = ureq::get(&self.url).config().timeout_global(timeout);
            let set = request.build().call()?.body_mut().read_json()?;
            self.cached = Some((Instant::now(), set));
        }
        let jwk = self.cached.as_ref().and_then(|(_, set)| set.find(kid));
        Ok(DecodingKey::from_jwk(jwk.ok_or("unknown kid")?)?)
    }
}

fn verify(token: &str, keys: &mut Keys, issuer: &str, audience: &str) -> Result<Value> {
    let header = decode_header(token)?;
    if !ALGORITHMS.contains(&header.alg) {
        return Err("algorithm not allowed".into());
    }
    // A Validation takes algorithms of one key family only, so it is made for each token.
    let mut validation = Validation::new(header.alg);
    validation.leeway = 60; // seconds by which Basil's clock may differ from ours
    validation.set_issuer(&[issuer]);
    validation.set_audience(&[audience]);
    validation.set_required_spec_claims(&["iss", "aud", "exp", "sub"]);
    let key = keys.find(&header.kid.ok_or("no kid")?)?;
    Ok(decode::<Value>(token, &key, &validation)?.claims)
}

fn main() -> Result<()> {
    let args: Vec<String> = std::env::args().collect();
    let [_, url, issuer, audience] = args.as_slice() else {
        return Err("usage: verify JWKS_URL SPIFFE_ISSUER AUDIENCE".into());
    };
    let mut keys = Keys {
        url: url.clone(),
        cached: None,
    };
    for line in std::io::stdin().lines() {
        match verify(&line?, &mut keys, issuer, audience) {
            Ok(claims) => println!("accepted {}", claims["sub"].as_str().unwrap_or_default()),
            Err(error) => println!("rejected {:?}", error.to_string()),
        }
    }
    Ok(())
}
