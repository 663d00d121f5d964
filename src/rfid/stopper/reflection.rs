//! Converts between reflection coefficients, admittances and impedances.

use num_complex::Complex64;

/// `(1 - z) / (1 + z)`, which turns a reflection coefficient into a normalised admittance and
/// back again.
pub fn bilinear(z: Complex64) -> Complex64 {
    reciprocal(z + 1.0).scale(2.0) - 1.0
}

/// `1 / z`, which turns an admittance into an impedance and back again.
///
/// [`Complex64::inv`] rounds differently, which would change the last digits that
/// `corkwatch stopper --json` prints.
pub fn reciprocal(z: Complex64) -> Complex64 {
    z.conj().scale(z.norm().powi(-2))
}
