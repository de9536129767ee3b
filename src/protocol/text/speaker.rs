//! Sending text.

use super::rules::Text;
use crate::protocol::speaker::Speaker;

impl Speaker for Text {}
