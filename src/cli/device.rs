//! The argument that says what holds a card's words.

use std::path::PathBuf;
use std::str::FromStr;

use crate::device::Hardware;

#[derive(Clone)]
pub(super) enum DeviceChoice {
    Emulator,
    Registers(PathBuf),
    /// The names of the interfaces.
    Xdp(Vec<String>),
}

#[derive(Debug, thiserror::Error)]
pub(super) enum BadDevice {
    #[error("expected emulator, mmap:PATH or xdp:INTERFACE,INTERFACE...")]
    Malformed,
    #[error("{0} is given twice")]
    Repeated(String),
}

impl FromStr for DeviceChoice {
    type Err = BadDevice;

    fn from_str(text: &str) -> Result<Self, BadDevice> {
        match text.split_once(':') {
            None if text == "emulator" => Ok(Self::Emulator),
            Some(("mmap", path)) if !path.is_empty() => Ok(Self::Registers(path.into())),
            Some(("xdp", list)) => {
                let mut names: Vec<String> = Vec::new();
                for name in list.split(',').map(str::trim) {
                    if name.is_empty() {
                        return Err(BadDevice::Malformed);
                    }
                    if names.iter().any(|earlier| earlier == name) {
                        return Err(BadDevice::Repeated(name.into()));
                    }
                    names.push(name.into());
                }
                Ok(Self::Xdp(names))
            }
            _ => Err(BadDevice::Malformed),
        }
    }
}

impl DeviceChoice {
    /// The profile that it has if it is given none.
    pub fn profile(&self) -> Option<&'static str> {
        match self {
            Self::Xdp(_) => Some(include_str!("../../deploy/profiles/xdp.toml")),
            Self::Emulator | Self::Registers(_) => None,
        }
    }

    /// Finds the device, and changes nothing on it yet.
    pub fn find(&self) -> anyhow::Result<Option<Hardware>> {
        match self {
            Self::Emulator => Ok(None),
            #[cfg(unix)]
            Self::Registers(path) => {
                let registers = crate::device::registers::Registers::map(path)?;
                Ok(Some(Hardware::unmonitored(registers)))
            }
            #[cfg(all(target_os = "linux", target_endian = "little"))]
            Self::Xdp(interfaces) => Ok(Some(crate::device::xdp::find(interfaces)?)),
            #[cfg(not(all(target_os = "linux", target_endian = "little")))]
            _ => anyhow::bail!("this system cannot have such a device"),
        }
    }
}
