using System.Diagnostics;
using Larder.Rules;
using Larder.Server.Configuration;
using Larder.Server.Sites;
using Larder.Telemetry;
using Microsoft.AspNetCore.Connections.Features;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Http.Features;

namespace Larder.Server.Logs;

/// <summary>Writes one line for each request, in a CustomLog's format.</summary>
internal sealed class AccessLog(LogFile file, LogFormat format, CustomLog condition)
{
    [ThreadStatic]
    private static LogLine? _line;

    public void Write(ClientRequest client)
    {
        if (condition.Variable is { } name && Variable(client, name) is null != condition.Negated)
        {
            return;
        }

        var line = _line ??= new();
        var status = client.Context.Response.StatusCode;
        var elapsed = Stopwatch.GetElapsedTime(client.Started);
        foreach (var field in format.Fields)
        {
            if (field.Letter == '\0')
            {
                line.Literal(field.Argument);
            }
            else if (field.Statuses.Length > 0 && field.Statuses.Contains(status) == field.Negated)
            {
                line.Text(null);
            }
            else
            {
                Write(line, field, client, elapsed);
            }
        }

        line.MoveTo(file);
    }

    private static void Write(LogLine line, LogField field, ClientRequest client, TimeSpan elapsed)
    {
        var context = client.Context;
        switch (field.Letter)
        {
            case 'a' or 'h':
                line.Address(field.Argument == "c" ? client.Peer : context.Connection.RemoteIpAddress);
                break;
            case 'A':
                line.Address(context.Connection.LocalIpAddress);
                break;
            case 'r':
                line.Text(context.Request.Method).Literal(" ").Text(RawTarget(context)).Literal(" ").Text(context.Request.Protocol);
                break;
            case 't' when field.Argument.Length == 0:
                line.Time(DateTimeOffset.UtcNow - elapsed);
                break;
            case 't':
                line.Literal(Spelling.AsBytes(Strftime.Format(field.Argument, DateTimeOffset.Now - elapsed, DateTimeOffset.Now)));
                break;
            default:
                if (Number(field, client, elapsed) is { } number)
                {
                    line.Number(number);
                }
                else
                {
                    line.Text(Text(field, client));
                }

                break;
        }
    }

    private static long? Number(LogField field, ClientRequest client, TimeSpan elapsed) => (field.Letter, field.Argument) switch
    {
        ('s', _) => client.Context.Response.StatusCode,
        ('b', _) => client.BodyBytes is > 0 and var bytes ? bytes : null,
        ('B', _) => client.BodyBytes,
        ('O', _) => BytesSent(client),
        ('I', _) => BytesReceived(client.Context),
        ('S', _) => BytesSent(client) + BytesReceived(client.Context),
        ('D', _) or ('T', "us") => (long)elapsed.TotalMicroseconds,
        ('T', "ms") => (long)elapsed.TotalMilliseconds,
        ('T', _) => (long)elapsed.TotalSeconds,
        ('k', _) => client.Earlier,
        ('P', _) => Environment.ProcessId,
        ('p', "remote") => client.Context.Connection.RemotePort,
        ('p', "local") => client.Context.Connection.LocalPort,
        ('p', _) => client.Site.Identity.Port ?? client.Context.Connection.LocalPort,
        _ => null,
    };

    private static string? Text(LogField field, ClientRequest client)
    {
        var context = client.Context;
        return field.Letter switch
        {
            'i' => context.Request.Headers[field.Argument],
            'o' => context.Response.Headers[field.Argument],
            'C' => context.Request.Cookies[field.Argument] is { } cookie ? Spelling.AsBytes(cookie) : null,
            'e' or 'n' => Variable(client, field.Argument),
            'm' => context.Request.Method,
            'H' => context.Request.Protocol,
            'U' => RequestUrl.TryParse(RawTarget(context), mergeSlashes: true, out var url) ? url.Path.ToString() : RawTarget(context).Split('?')[0],
            'q' => context.Request.QueryString.Value ?? "",
            'v' => client.Site.Identity.Name,
            'V' => client.Site.Identity.UseCanonicalName || context.Request.Headers.Host is not [{ } host] ? client.Site.Identity.Name : HostNames.Split(host).Host,
            'L' => context.TraceIdentifier,
            'x' when context.Features.Get<ITlsHandshakeFeature>() is { } tls => field.Argument == "SSL_CIPHER"
                ? tls.NegotiatedCipherSuite?.ToString()
                : tls.Protocol == System.Security.Authentication.SslProtocols.Tls13 ? "TLSv1.3" : "TLSv1.2",
            _ => null,
        };
    }

    /// <summary>A variable from SetEnvIf, or one of those that mod_cache sets.</summary>
    private static string? Variable(ClientRequest client, string name)
    {
        if (client.Result is not { Outcome: not Outcome.Bypass } result)
        {
            return client.Variables[name];
        }

        var own = result.Outcome switch
        {
            Outcome.Hit or Outcome.Stale => "cache-hit",
            Outcome.Revalidated => "cache-revalidate",
            Outcome.Invalidated => "cache-invalidate",
            _ => "cache-miss",
        };
        return name.Equals(own, StringComparison.OrdinalIgnoreCase) || name.Equals("cache-status", StringComparison.OrdinalIgnoreCase)
            ? result.Describe(client.Context.Request.Method)
            : client.Variables[name];
    }

    private static string RawTarget(HttpContext context) => context.Features.GetRequiredFeature<IHttpRequestFeature>().RawTarget;

    private static long BytesSent(ClientRequest client) =>
        "HTTP/1.1 200 \r\n".Length + Microsoft.AspNetCore.WebUtilities.ReasonPhrases.GetReasonPhrase(client.Context.Response.StatusCode).Length +
        Size(client.Context.Response.Headers) + client.BodyBytes;

    private static long BytesReceived(HttpContext context) =>
        context.Request.Method.Length + RawTarget(context).Length + "  HTTP/1.1\r\n".Length + Size(context.Request.Headers) + (context.Request.ContentLength ?? 0);

    /// <summary>The size of a header block as HTTP/1.1 writes it.</summary>
    private static long Size(IHeaderDictionary headers)
    {
        long size = 2;
        foreach (var (name, values) in headers)
        {
            foreach (var value in values)
            {
                size += name.Length + (value?.Length ?? 0) + 4;
            }
        }

        return size;
    }
}
