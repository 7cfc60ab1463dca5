using System.Diagnostics.CodeAnalysis;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.WebUtilities;

namespace Larder.Admin;

/// <summary>An error as RFC 9457 has it.</summary>
internal sealed record ProblemView(string Type, string Title, int Status, string Detail);

/// <summary>Ends an admin request with an error. The message gives the cause and the fix.</summary>
[SuppressMessage("Design", "CA1064", Justification = "It never leaves the admin API.")]
internal sealed class ProblemException(int status, string detail) : Exception(detail)
{
    public static ProblemException BadRequest(string detail) => new(StatusCodes.Status400BadRequest, detail);

    public Task WriteAsync(HttpResponse response)
    {
        response.StatusCode = status;
        return response.WriteAsJsonAsync(new ProblemView("about:blank", ReasonPhrases.GetReasonPhrase(status), status, Message), AdminJson.Default.ProblemView, "application/problem+json");
    }
}
