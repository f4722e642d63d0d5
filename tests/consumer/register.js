import "hangup/register";
import "./import.js";
