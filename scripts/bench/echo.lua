-- Makes wrk a client for an echo server: it sends 64 bytes that read as an HTTP response.

local message = "HTTP/1.1 200 OK\r\nContent-Length: 25\r\n\r\n" .. string.rep("x", 25)
local checked = false

function request()
  if checked then return message end
  -- wrk checks that the first one is a request, and does not send it.
  checked = true
  return wrk.format()
end
