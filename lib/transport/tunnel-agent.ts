import type { ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import { HttpsProxyAgent } from 'https-proxy-agent';

type ConnectOptions = Parameters<HttpsProxyAgent<string>['connect']>[1];

/** https-proxy-agent, mended: for an origin that is an IP address, it checks the certificate against `localhost`. */
export class TunnelAgent extends HttpsProxyAgent<string> {
  override connect(request: ClientRequest, options: ConnectOptions): Promise<Socket> {
    const {
      servername,
      host,
      checkServerIdentity: check = checkServerIdentity,
    } = options as ConnectionOptions;
    const checked: ConnectionOptions = {
      checkServerIdentity: (_, certificate) => check(servername || host!, certificate),
    };
    return super.connect(request, { ...options, ...checked });
  }
}
