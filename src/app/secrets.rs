//! Random values for keys, sessions and certificates' addresses.

pub fn random_bytes() -> [u8; 32] {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).expect("the system has a source of randomness");
    bytes
}

/// 256 random bits, as text that is safe in a header, a cookie or an address.
pub fn new_secret() -> String {
    hex::encode(random_bytes())
}
