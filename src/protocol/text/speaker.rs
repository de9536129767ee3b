//! Sending text.

use super::Text;
use crate::protocol::speaker::Speaker;

impl Speaker for Text {}
