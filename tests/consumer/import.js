import { capabilities, listen } from "hangup";
import { detect } from "./detect.mjs";

await detect({ capabilities, listen });
